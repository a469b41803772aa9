"""The exact engine against Sionna's PathSolver at its best. Both may use every core."""

import time
from pathlib import Path

import numpy as np

from benchmarks.measure import fastest, table
from raysense._io.output import stream_table
from raysense._parallel.runner import Runner
from raysense._scene.scenario import Scenario, load_scenario
from raysense._scene.site import load_site
from raysense._tracing import backend
from raysense._tracing.trace import RandomPositions, trace_rows

TRANSMITTERS, LOOPED = 10_000, 40
SAME_S = 2e-11  # delays that agree so well belong to one path
RAYS = (100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
MUNICH = {
    "scene": {"source": "munich"},
    "receiver": {"position_m": [8.5, 21, 27], "facing_deg": 60},
    "transmitters": {"center_m": [45, 90], "size_m": [40, 40], "height_m": [1.5, 6]},
}


def run(folder: Path):
    backend.start()
    scenarios = {"florence": load_scenario("florence"), "munich": Scenario.parse(MUNICH, "munich")}
    rows = (row for name, scenario in scenarios.items() for row in _compare(name, scenario, folder))
    header = ["Scene", "Way", "µs a transmitter", "Against exact", "Paths lost"]
    table(f"Tracing {TRANSMITTERS:,} transmitters", header, rows)


def _compare(name, scenario, folder):
    site = load_site(scenario)
    positions = RandomPositions(site, scenario.transmitters, 0)[0:TRANSMITTERS]

    def exact():
        pieces = list(trace_rows(site, positions, range(TRANSMITTERS), Runner(None)))
        stream_table(folder / "paths.parquet", pieces)
        return pieces[0]

    ours, paths = fastest(exact)
    ours /= TRANSMITTERS
    delays = paths.groupby("transmitter")["delay_s"].agg(list).to_dict()

    def lost(found):
        """The share of our paths that they lack, and the count of theirs that we lack."""
        gaps = [np.abs(np.subtract.outer(delays.get(i, []), f)) for i, f in enumerate(found)]
        theirs = np.concatenate([gap.min(axis=1, initial=1) > SAME_S for gap in gaps])
        return theirs.mean(), sum((gap.min(axis=0, initial=1) > SAME_S).sum() for gap in gaps)

    solver = StockSolver(name, site.receiver)
    for rays in RAYS:
        if lost(solver.one_by_one(positions[:LOOPED], rays))[0] == 0:
            break
    looped, found = fastest(lambda: solver.one_by_one(positions[:LOOPED], rays), 1)
    batch_rays = max(rays, 10_000)
    solver.batched(positions, batch_rays)
    start = time.perf_counter()
    batch = solver.batched(positions, batch_rays)
    batched = (time.perf_counter() - start) / TRANSMITTERS
    yield (
        name,
        "exact, with Parquet output",
        1e6 * ours,
        "1",
        f"{lost(found)[1] + lost(batch)[1]} of Sionna's",
    )
    for way, each, result in (
        (f"a call a transmitter, {rays:,} rays", looped / LOOPED, found),
        (f"one call, {batch_rays:,} rays", batched, batch),
    ):
        yield name, way, 1e6 * each, each / ours, f"{lost(result)[0]:.1%}"


class StockSolver:
    """Stock Sionna, with rays shot from the receiver so that one call can serve all."""

    def __init__(self, name, receiver, depth=1):
        from sionna import rt

        self.solve, self.scene = rt.PathSolver(), rt.load_scene(getattr(rt.scene, name))
        self.depth = depth
        self.scene.frequency = 28e9
        array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self.scene.tx_array = self.scene.rx_array = array
        self.scene.add(rt.Transmitter("receiver", position=receiver.tolist()))
        self.scene.add(rt.Receiver("transmitter", position=[0, 0, 1]))

    def one_by_one(self, positions, rays):
        found = []
        for position in positions:
            self.scene.get("transmitter").position = position.tolist()
            found += self._delays(rays, 1, 10_000 if self.depth == 1 else 100_003)
        return found

    def batched(self, positions, rays):
        """Positions go in as arrays: thousands of Receiver objects would compile a kernel each."""
        import drjit as dr
        import mitsuba as mi

        from raysense._tracing.sionna_scene import points

        zeros = dr.zeros(mi.Point3f, len(positions))
        self.scene.targets = lambda *_: (points(positions), zeros, zeros, mi.Vector3f(zeros))
        names = ["transmitter", *range(1, len(positions))]
        self.scene._receivers = dict.fromkeys(names, self.scene.get("transmitter"))
        return self._delays(rays, len(positions), 1_000_000)

    def solve_one(self, position, rays):
        self.scene.get("transmitter").position = position.tolist()
        return self._paths(rays, 1_000_003)

    def _paths(self, rays, room):
        options = {"max_depth": self.depth, "los": False, "refraction": False}
        return self.solve(self.scene, samples_per_src=rays, max_num_paths_per_src=room, **options)

    def _delays(self, rays, count, room):
        paths = self._paths(rays, room)
        np.array(paths.a[0])
        return [row[row > 0] for row in np.array(paths.tau, dtype=float).reshape(count, -1)]
