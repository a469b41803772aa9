"""The waits that users feel, against an earlier commit, which git must be able to show."""

import io
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import fastest, process, table

EARLIER, ROOT = "d79e1c6", Path(__file__).parents[1]
DENSE = {"channel": {"other_paths": True, "bounces": 2}}
TIMED = """
import sys, time, warnings, numpy as np, raysense
warnings.simplefilter("ignore")
scans, priors = dict(np.load(sys.argv[1])), sys.argv[2]
few = scans | {name: scans[name][: len(scans[name]) // 4] for name in ("samples", "noise_power")}
raysense.estimate(few, priors, workers=1)  # enough scans to compile every step of the search
start = time.perf_counter()
raysense.estimate(scans, priors, workers=1)
print((time.perf_counter() - start) / len(scans["samples"]))
"""


def run(folder: Path):
    archive = subprocess.run(["git", "archive", EARLIER], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "earlier", filter="data")
    _write_inputs(folder)
    before, after = (
        _waits(code, folder, name) for code, name in ((folder / "earlier", "a"), (ROOT, "b"))
    )
    rows = ((name, before[name], after[name], after[name] / before[name]) for name in before)
    table("Waits", ["Wait", f"At {EARLIER}", "Now", "Ratio"], rows)
    twin, refined = _twin_and_refined(folder)
    table("A dense scan, ms", ["twin", "refined", "Ratio"], [(twin, refined, twin / refined)])


def _write_inputs(folder):
    raysense.fit_priors("inha").save(folder / "dense.csv")
    raysense.simulate("inha", trials=60, settings=DENSE, output=folder / "dense.npz")
    zenith = np.linspace(50, 130, 8)[[0, 2, 4, 6, 1, 3, 5, 7]]
    eight = {"zenith_mean_deg": zenith, "azimuth_mean_deg": np.linspace(45, 135, 8)}
    pd.DataFrame(eight | {"zenith_std_deg": 2, "azimuth_std_deg": 2}).to_csv(
        folder / "eight.csv", index=False
    )
    raysense.simulate(folder / "eight.csv", trials=60, output=folder / "eight.npz")
    raysense.fit_priors("inha").save(folder / "clean.csv")
    for name, trials in (("first", 1), ("clean", 2000)):
        raysense.simulate("inha", trials=trials, output=folder / f"{name}.npz")


def _waits(code, folder, name):
    """`-P` keeps the working directory's package out of the way."""
    environment = {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(folder / f"{name}-kernels")}

    def command(*arguments):
        return process("-P", "-m", "raysense", *arguments, **environment)[0]

    def each(scans):
        files = folder / f"{scans}.npz", folder / f"{scans}.csv"
        return 1e3 * float(process("-P", "-c", TIMED, *files, **environment)[2])

    first = command(
        "estimate",
        folder / "first.npz",
        "--priors",
        folder / "clean.csv",
        "-o",
        folder / f"{name}.csv",
    )
    command("reproduce", "--trials", 2, "--workers", 1, "-o", folder / f"{name}-warm")
    return {
        "The first `estimate`, s": first,
        "The main job, warm, s": command("reproduce", "-o", folder / name),
        "`refined` on a clean scan, ms": each("clean"),
        "`refined` on a dense scan, ms": each("dense"),
        "`refined` at L = 8, ms": each("eight"),
        "`init san_francisco`, s": command("init", "san_francisco", "-o", folder / f"{name}.toml"),
    }


def _twin_and_refined(folder):
    scans = dict(np.load(folder / "dense.npz"))
    one = scans | {"samples": scans["samples"][:1], "noise_power": scans["noise_power"][:1]}
    for work in (
        raysense.locate,
        lambda arrays, _, **o: raysense.estimate(arrays, folder / "dense.csv", **o),
    ):
        whole, fixed = (
            fastest(lambda a=a, w=work: w(a, "inha", workers=1), 2)[0] for a in (scans, one)
        )
        yield 1e3 * (whole - fixed) / (len(scans["samples"]) - 1)
