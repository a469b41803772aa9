"""Second bounces: what stock Sionna finds that we lack, and what each tracer takes in Florence."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

import raysense
from benchmarks.measure import fastest, process, table
from benchmarks.tracing import MUNICH, RAYS, SAME_S, StockSolver
from raysense._scene.scenario import Scenario, load_scenario
from raysense._scene.site import load_site
from raysense._tracing import backend
from raysense._tracing.trace import RandomPositions

TRANSMITTERS, COMPARED, LOOPED, DIFFERT = 100_000, 40, 30, 200
ETOILE = {  # as `raysense init etoile` places it
    "scene": {"source": "etoile"},
    "receiver": {"position_m": [298.3, -78.0, 5.0], "facing_deg": 240.0},
    "transmitters": {
        "center_m": [286.3, -98.7],
        "size_m": [14.0, 10.0],
        "rotation_deg": 240.0,
        "height_m": [1.5, 3.0],
    },
}


def run(folder: Path):
    backend.start()
    cities = {"munich": MUNICH, "etoile": ETOILE}
    scenarios = {"florence": load_scenario("florence")}
    scenarios |= {name: Scenario.parse(tables, name) for name, tables in cities.items()}
    header = ["Scene", "Sionna's", "of which exact has", "Gains within 3%", "Exact's"]
    rows = (_agreement(*pair) for pair in scenarios.items())
    table(f"Second bounces of {COMPARED} transmitters; Sionna with 10⁶ rays", header, rows)
    header = ["Depth", "Way", "µs a transmitter", "Against exact", "Of exact's paths", "Peak MB"]
    rows = (row for depth in (1, 2) for row in _speeds(scenarios["florence"], depth, folder))
    table(f"Florence; exact traces {TRANSMITTERS:,} transmitters, set-up included", header, rows)


def _traced(scenario, count, depth):
    site = load_site(scenario)
    positions = RandomPositions(site, scenario.transmitters, 0)[0:count]
    return site, positions, raysense.trace(scenario, positions=positions, bounces=depth, workers=1)


def _agreement(name, scenario):
    site, positions, ours = _traced(scenario, COMPARED, 2)
    ours = ours[ours["bounces"] == 2]
    solver = StockSolver(name, site.receiver, 2)
    found = []
    close = []
    end = {"receiver": {"end": "tx", "facing_deg": np.degrees(site.facing)}}
    for i, position in enumerate(positions):
        solved = solver.solve_one(position, 10**6)
        paths = raysense.load_paths(solved, settings=end) if solved.tau.shape[-1] else ours[:0]
        own = ours[ours["transmitter"] == i]
        for path in paths[paths["bounces"] == 2].itertuples():
            off = np.abs(own[["zenith_deg", "azimuth_deg"]] - [path.zenith_deg, path.azimuth_deg])
            same = own[(off.max(axis=1) < 0.05) & (np.abs(own["delay_s"] - path.delay_s) < SAME_S)]
            ratio = (same["gain_re"] + 1j * same["gain_im"]) / complex(path.gain_re, path.gain_im)
            found.append(len(same) > 0)
            close += [np.abs(ratio - 1).min() < 0.03] if len(same) else []
    return name, str(len(found)), f"{np.mean(found):.2%}", f"{np.mean(close):.2%}", str(len(ours))


def _speeds(scenario, depth, folder):
    command = ["-m", "raysense", "trace", "florence", "--bounces", depth]
    process(*command, "--transmitters", 20_000, "-o", folder / f"warm{depth}.parquet")
    seconds, peak, _ = process(
        *command, "--transmitters", TRANSMITTERS, "-o", folder / f"{depth}.parquet"
    )
    ours = seconds / TRANSMITTERS
    yield str(depth), "exact, the whole command", 1e6 * ours, "1", "100%", peak

    site, positions, paths = _traced(scenario, DIFFERT, depth)
    solver = StockSolver("florence", site.receiver, depth)
    wanted = (paths["transmitter"] < LOOPED).sum()
    for rays in RAYS[2:]:  # the fewest that find 99%
        if sum(map(len, solver.one_by_one(positions[:LOOPED], rays))) >= 0.99 * wanted:
            break
    seconds, found = fastest(lambda: solver.one_by_one(positions[:LOOPED], rays), 1)
    share, each = f"{sum(map(len, found)) / wanted:.1%}", seconds / LOOPED
    yield str(depth), f"Sionna, a call each, {rays:,} rays", 1e6 * each, each / ours, share, ""
    if find_spec("differt"):
        each, count = _differt(site, positions, depth)
        yield (
            str(depth),
            f"DiffeRT sbr, one warm call of {DIFFERT}",
            1e6 * each,
            each / ours,
            f"{count / len(paths):.1%}",
            "",
        )


def _differt(site, positions, depth):
    """Seconds a transmitter, and the paths found. It gives their geometry, but no gains."""
    import jax.numpy as jnp
    from differt.geometry import Mesh, Scene

    vertices, faces = np.unique(site.mesh.triangles.reshape(-1, 3), axis=0, return_inverse=True)
    scene = Scene(
        transmitters=jnp.array(site.receiver),
        receivers=jnp.array(positions),
        mesh=Mesh(vertices=jnp.array(vertices), triangles=jnp.array(faces.reshape(-1, 3))),
    )

    def trace():
        return sum(int(scene.trace_paths(order).mask.sum()) for order in range(1, depth + 1))

    seconds, count = fastest(trace, 1)
    return seconds / len(positions), count
