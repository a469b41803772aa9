"""How time and memory grow with transmitters, triangles, trials, paths and workers."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import raysense
from benchmarks.estimators import accuracy, even_priors, ours, simulated
from benchmarks.measure import fastest, process, table
from raysense._io import bundled
from raysense._scene.site import load_site
from raysense._scene.walls import find_walls
from raysense._tracing import loaded
from raysense._tracing.chunks import CHUNK_SIZE, TraceChunk
from raysense._tracing.trace import RandomPositions

SYNTHETIC = bundled.PRIORS / "synthetic.csv"
METHODS = ("map", "somp", "refined")


def run(folder):
    table(
        "Whole commands",
        ["Command", "Count", "Workers", "Seconds", "Against the row above", "Peak MB"],
        _commands(folder),
    )
    header = [
        "Florence",
        "Triangles",
        "Set-up, s",
        "µs a transmitter",
        "Against the first",
        "Paths",
    ]
    table("Triangles", header, _triangles())
    header = ["L", "map, µs", "somp, µs", "refined, µs", "map's RMSE (median), °", "refined's"]
    with threadpool_limits(1):
        table("Paths", header, _paths())
        table("Ten times the size", ["Four paths", *header[1:4]], _sizes())


def _sizes():
    first, synthetic = None, raysense.load_priors(SYNTHETIC)
    for name, settings in (
        ("32 stops, 64 subcarriers", {}),
        ("320 stops", {"radio.positions": 160}),
        ("640 subcarriers", {"radio.subcarriers": 640}),
    ):
        batch, _ = simulated(synthetic, 250, settings)
        seconds = np.array([ours(method, batch, synthetic, 1)[0] for method in METHODS])
        first = seconds if first is None else first
        yield name, *(f"{1e6 * s:,.0f} ({s / f:.1f}×)" for s, f in zip(seconds, first, strict=True))


def _commands(folder):
    commands = {
        "trace florence": lambda n, out: ["--transmitters", n, "-o", f"{out}.parquet"],
        "evaluate florence --methods map --snr-db 10 --no-link": lambda n, out: [
            "--trials",
            n,
            "-o",
            out,
        ],
    }
    for index, (command, options) in enumerate(commands.items()):
        before = None
        sizes = [(100_000, 1), (1_000_000, 1), (10_000_000, 1), (10_000_000, 2)]
        for count, workers in [*sizes[:2], (1_000_000, 2)] if index else sizes:
            arguments = [*command.split(), *options(count, folder / f"{index}-{count}-{workers}")]
            seconds, peak, _ = process("-m", "raysense", *arguments, "--workers", workers)
            yield f"`{command}`", count, workers, seconds, seconds / before if before else "", peak
            before = seconds


def _triangles():
    scenario = raysense.load_scenario("florence")
    site, first = load_site(scenario), None
    positions = RandomPositions(site, scenario.transmitters, 0)[0 : CHUNK_SIZE["exact"]]
    TraceChunk(site, positions[:1]).run()  # so that no row pays for Sionna's start
    loaded._loaded.clear()
    triangles = site.mesh.triangles
    a, b, c = (triangles[:, i, None] for i in range(3))
    cuts = np.linspace(0, 1, 11)[:, None]
    fans = np.stack(np.broadcast_arrays(a, b + cuts[:-1] * (c - b), b + cuts[1:] * (c - b)), axis=2)
    shifts = np.array([[i, j, 0] for i in range(-2, 3) for j in (0, 1)]) * 1200
    towns = triangles[:, None] + shifts[:, None]
    for name, more in (
        ("as it is", triangles[:, None]),
        ("each cut in ten", fans),
        ("ten towns", towns),
    ):
        mesh = site.mesh.select(np.repeat(np.arange(len(triangles)), more.shape[1]))
        mesh = replace(mesh, triangles=more.reshape(-1, 3, 3))
        start = time.perf_counter()
        chunk = TraceChunk(replace(site, mesh=mesh, walls=find_walls(mesh)), positions)
        chunk.run()
        set_up = time.perf_counter() - start
        seconds, found = fastest(chunk.run)
        first = first or seconds
        yield (
            name,
            len(mesh),
            set_up,
            1e6 * seconds / len(positions),
            seconds / first,
            len(found["delay"]),
        )


def _paths():
    for count in (1, 2, 4, 6, 8, 10):
        priors = even_priors(count)
        batch, truth = simulated(priors, 250)
        runs = {name: ours(name, batch, priors) for name in METHODS}
        errors = (accuracy(runs[name][1], truth) for name in ("map", "refined"))
        yield count, *(1e6 * seconds for seconds, _ in runs.values()), *errors
