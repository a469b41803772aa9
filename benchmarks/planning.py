"""What `coverage` and `mount` cost, and whether the best mount is better than `init`'s spot.

    python -m benchmarks.planning MAP

runs the comparison on a map of your own; `python -m benchmarks planning` takes the Inha campus.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import fastest, table

PLACE = ["x_m", "y_m", "z_m"]
BLOCK_M, WITHIN_M, TRIALS, SEED = 80, 0.5, 200, 1
EVERY_WALL = {"channel.other_paths": True, "plate.criterion": "none"}


def run(_folder, source="inha"):
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    header = [
        "Channel",
        "Places",
        "`coverage` (s)",
        "100 located scans and the tracing (s)",
        "Ratio",
    ]
    table("`coverage` at Inha", header, _coverage())
    header = ["Spot", "Found in (s)", "By the bound", "Heard", f"Located within {WITHIN_M} m"]
    table(f"A block of {BLOCK_M} m", [*header, "Overconfident"], _mounts(source))


def _coverage():
    for label, channel in (
        ("three paths", {}),
        ("two bounces", {"other_paths": True, "bounces": 2}),
    ):
        scenario = raysense.load_scenario("inha", settings={"channel": channel})
        scans = raysense.simulate(scenario, trials=100)[0]
        seconds, places = fastest(lambda s=scenario: raysense.coverage(s, step_m=0.183, workers=1))
        traced = {"positions": places[PLACE], "bounces": scenario.channel.bounces, "workers": 1}
        others = fastest(lambda s=scenario, given=scans: raysense.locate(given, s, workers=1))[0]
        others += fastest(lambda s=scenario, options=traced: raysense.trace(s, **options))[0]
        yield label, len(places), seconds, others, seconds / others


def _mounts(source):
    """The block is a square about `init`'s own box. Its transmitters are on no grid."""
    proposing, first = fastest(lambda: raysense.init(source), 1)
    region = first.transmitters
    block = {"center_m": region.center_m, "size_m": [BLOCK_M] * 2, "height_m": region.height_m}
    scenario = first.updated({"transmitters": block | {"rotation_deg": 0}, "paths.count": 1})
    start = time.perf_counter()
    best = raysense.mount(scenario, within_m=WITHIN_M, workers=1).iloc[0]
    ranking = time.perf_counter() - start
    stated = pd.DataFrame([[*first.receiver.position_m, first.receiver.facing_deg]])
    stated.columns = [*PLACE, "facing_deg"]
    own = raysense.mount(scenario, candidates=stated, within_m=WITHIN_M, workers=1).iloc[0]

    rng, ground = np.random.default_rng(SEED), raysense.coverage(scenario, step_m=0.37)
    points = ground[PLACE].to_numpy()[rng.choice(len(ground), TRIALS, replace=False)]
    points[:, 2] += np.ptp(region.height_m) * (rng.random(TRIALS) - 0.5)
    for label, spot, seconds in (("`init`", own, proposing), ("`mount`", best, ranking)):
        receiver = {"position_m": spot[PLACE].tolist(), "facing_deg": spot["facing_deg"]}
        there = scenario.updated({"receiver": receiver, **EVERY_WALL})
        scans = raysense.simulate(there, positions=points, seed=SEED)[0]
        found = raysense.locate(scans, there)
        errors, located = np.linalg.norm(found[PLACE] - points, axis=1), ~found["unexplained"]
        is_beyond = errors > 3 * np.linalg.norm(found.filter(regex="^._se_m$"), axis=1)
        shares = (
            spot["share"],
            spot["heard_share"],
            *((located & mask).mean() for mask in (errors <= WITHIN_M, is_beyond)),
        )
        yield label, seconds, *(f"{share:.1%}" for share in shares)


if __name__ == "__main__":
    run(None, sys.argv[1])
