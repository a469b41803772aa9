"""Sionna as its own users run it, with none of our scene handling."""

import numpy as np

from raysense._tracing import backend


def stock_scene(source):
    backend.start()
    from sionna import rt

    scene = rt.load_scene(getattr(rt.scene, source) if isinstance(source, str) else str(source))
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("tx", position=[0, 0, 1]))
    scene.add(rt.Receiver("rx", position=[0, 0, 2]))
    return scene


def stock_paths(scene, transmitter, receiver, rays=10**6):
    """The delays and gains of the single bounces, by rising delay."""
    from sionna import rt

    scene.get("tx").position = [float(x) for x in transmitter]
    scene.get("rx").position = [float(x) for x in receiver]
    # The solver loses one of two paths whose hashes agree modulo this size. At its default of a
    # million, that befalls the ground path of a transmitter that the tests use.
    options = {"max_num_paths_per_src": 1_000_003, "los": False, "refraction": False}
    paths = rt.PathSolver()(scene, max_depth=1, samples_per_src=rays, **options)
    delay, real, imag = (np.array(a, dtype=float).ravel() for a in (paths.tau, *paths.a))
    order = np.argsort(delay)[(delay < 0).sum() :]
    return delay[order], (real + 1j * imag)[order]
