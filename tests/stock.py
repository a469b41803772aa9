"""Sionna as its own users run it, with none of our scene handling."""

from pathlib import Path

import numpy as np

from raysense._tracing import backend


def stock_load(source, **options):
    """A built-in scene by its name, or a file."""
    backend.start()
    import mitsuba
    from sionna import rt

    # Mitsuba looks first in the folder where it was imported, which holds an earlier test's meshes.
    mitsuba.file_resolver()[0] = str(Path(mitsuba.__file__).parent)
    file = getattr(rt.scene, source) if isinstance(source, str) else str(source)
    return rt.load_scene(file, **options)


def stock_scene(source):
    scene = stock_load(source)
    from sionna import rt

    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("tx", position=[0, 0, 1]))
    scene.add(rt.Receiver("rx", position=[0, 0, 2]))
    return scene


def stock_solver():
    """By default the solver's threads race, and the same seed can give other paths."""
    from sionna import rt

    return rt.PathSolver(deterministic=True)


def stock_solve(scene, transmitter, receiver, bounces=1, rays=10**6, room=1_000_003, los=False):
    scene.get("tx").position = [float(x) for x in transmitter]
    scene.get("rx").position = [float(x) for x in receiver]
    options = {"max_num_paths_per_src": room, "los": los, "refraction": False}
    return stock_solver()(scene, max_depth=bounces, samples_per_src=rays, **options)


def stock_paths(scene, transmitter, receiver, rays=10**6):
    """The delays and gains of the single bounces, by rising delay."""
    found = []
    # The solver loses one of two paths whose hashes agree modulo its room, so try two sizes.
    for room in (1_000_003, 1_100_009):
        paths = stock_solve(scene, transmitter, receiver, 1, rays, room)
        delay, real, imag = (np.array(a, dtype=float).ravel() for a in (paths.tau, *paths.a))
        order = np.argsort(delay)[(delay < 0).sum() :]
        found.append((delay[order], (real + 1j * imag)[order]))
    return max(found, key=lambda arrays: len(arrays[0]))
