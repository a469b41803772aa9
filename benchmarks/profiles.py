"""The lines on which the longest waits are spent. Each is profiled in a process of its own."""

import linecache
import pkgutil
import sys
import time
from pathlib import Path

import numpy as np

import raysense
from benchmarks.measure import process, table

SHOWN = 0.03  # of the whole wait

# For each wait, the functions whose lines are timed. None of them calls another.
FUNCTIONS = {
    "estimate": [
        "_estimators.paper.map_rule:pair_by_priors",
        "_estimators.gridless.estimate:Batch.of",
        "_estimators.gridless.estimate:Batch.refine",
        "_estimators.gridless.estimate:Batch.estimates",
    ],
    "reproduce": [
        "_tracing.trace:open_site",
        "_experiments.prepare:Preparer.plate",
        "_experiments.simulate:Simulation.scans",
        "_estimators.paper.map_rule:pair",
        "_estimators.paper.somp:estimate_somp",
        "_report.folder:Folder.add",
    ],
    "init": ["_placement.propose:propose"],
}


def run(folder):
    np.savez(folder / "scan.npz", **raysense.simulate("inha", trials=1)[0])
    raysense.fit_priors("inha").save(folder / "priors.csv")
    raysense.reproduce(folder / "warm", trials=2, workers=1)
    nothing_compiled = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    scan = [folder / "scan.npz", "--priors", folder / "priors.csv"]
    for arguments, environment in (
        (["estimate", *scan, "-o", folder / "paths.csv"], nothing_compiled),
        (["reproduce", "--workers", 1, "-o", folder / "results"], {}),
        (["init", "san_francisco", "-o", folder / "scenario.toml"], {}),
    ):
        printed = process("-m", "benchmarks.profiles", *arguments, **environment)[2]
        print("\n" + printed[printed.index("###") :], end="")


def _profile(arguments):
    from line_profiler import LineProfiler

    from raysense._cli import main

    start, profiler = time.perf_counter(), LineProfiler()
    for name in FUNCTIONS[arguments[0]]:
        profiler.add_callable(pkgutil.resolve_name(f"raysense.{name}"))
    rows = [("Imports", "", time.perf_counter() - start)]
    with profiler:
        try:
            main(arguments)
        except SystemExit as stop:
            assert not stop.code
    whole, stats = time.perf_counter() - start, profiler.get_stats()
    for (file, _, function), lines in stats.timings.items():
        for number, _, ticks in lines:
            code = linecache.getline(file, number).strip()
            rows.append((f"`{Path(file).name}`: `{function}`", f"`{code}`", ticks * stats.unit))
    rows = sorted((row for row in rows if row[2] > SHOWN * whole), key=lambda row: -row[2])
    rows.append(("All else", "", whole - sum(row[2] for row in rows)))
    shares = ((place, code, f"{seconds / whole:.0%}") for place, code, seconds in rows)
    table(f"`{arguments[0]}`, {whole:.0f} s", ["Where", "Line", "Share"], shares)


if __name__ == "__main__":
    _profile(sys.argv[1:])
