"""The waits that users feel, against an earlier commit, which git must be able to show."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

import numpy as np

import raysense
from benchmarks.estimators import even_priors
from benchmarks.measure import process, table

EARLIER, ROOT = "660ce66", Path(__file__).parents[1]
DENSE = {"channel": {"other_paths": True, "bounces": 2}}
TIMED = """
import sys, time, warnings, numpy as np, raysense
warnings.simplefilter("ignore")
BY_SCAN = {"samples", "noise_power", "times_s"}
scans, call = dict(np.load(sys.argv[1])), eval(f"lambda scans: raysense.{sys.argv[2]}")
one = scans | {name: scans[name][:1] for name in scans.keys() & BY_SCAN}
def seconds(arrays):
    start = time.perf_counter()
    call(arrays)
    return time.perf_counter() - start
whole, fixed = (min(seconds(arrays) for _ in range(3)) for arrays in (scans, one))
print((whole - fixed) / (len(scans["samples"]) - 1))
"""


def earlier_code(folder):
    archive = subprocess.run(["git", "archive", EARLIER], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "earlier", filter="data")
    return folder / "earlier"


def milliseconds_a_scan(scans, call, code=ROOT, kernels=None):
    """Less the call's set-up. `-P` keeps the working directory's package out of the way."""
    cache = {"NUMBA_CACHE_DIR": str(kernels)} if kernels else {}
    return 1e3 * float(process("-P", "-c", TIMED, scans, call, PYTHONPATH=str(code), **cache)[2])


def run(folder: Path):
    for code in (earlier_code(folder), ROOT):  # as pip does on installing
        compileall.compile_dir(code / "raysense", quiet=1)
    _write_inputs(folder)
    # Each wait is measured on both in turn, since the machine's speed drifts.
    both = zip(_waits(folder / "earlier", folder, "a"), _waits(ROOT, folder, "b"), strict=True)
    rows = ((name, before, after, after / before) for (name, before), (_, after) in both)
    table("Waits", ["Wait", f"At {EARLIER}", "Now", "Ratio"], rows)


def _write_inputs(folder):
    raysense.simulate("inha", trials=1, settings=DENSE, output=folder / "second.npz")
    scans, _ = raysense.simulate("inha", trials=200, settings=DENSE)
    counts = raysense.estimate(scans, paths="auto").groupby("scan").size()
    rows = counts.index[counts.between(13, 17)]
    chosen = {name: scans[name][rows] for name in ("samples", "noise_power")}
    np.savez(folder / "dense.npz", **scans | chosen)
    even_priors(8).save(folder / "eight.csv")
    raysense.simulate(folder / "eight.csv", trials=60, output=folder / "eight.npz")
    raysense.fit_priors("inha").save(folder / "clean.csv")
    for name, trials in (("first", 1), ("clean", 2000)):
        raysense.simulate("inha", trials=trials, output=folder / f"{name}.npz")


def _waits(code, folder, name):
    environment = {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(folder / f"{name}-kernels")}

    def command(*arguments):
        return process("-P", "-m", "raysense", *arguments, **environment)[0]

    def each(scans, call, priors=None):
        arguments = "" if priors is None else f", {str(folder / priors)!r}"
        call = call.format(f"scans{arguments}")
        return milliseconds_a_scan(folder / scans, call, code, folder / f"{name}-kernels")

    def estimate(scans):
        files = folder / f"{scans}.npz", folder / "clean.csv", folder / f"{name}-{scans}.csv"
        return command("estimate", files[0], "--priors", files[1], "-o", files[2])

    yield "The first `estimate`, of a clean scan, s", estimate("first")
    yield "The next, of a dense scan, s", estimate("second")
    command("reproduce", "--trials", 2, "--workers", 1, "-o", folder / f"{name}-warm")
    yield "The main job, warm, s", command("reproduce", "-o", folder / f"{name}-job")
    plain, auto = "estimate({}, workers=1)", "estimate({}, paths='auto', workers=1)"
    yield "`estimate` of a clean scan, ms", each("clean.npz", plain, "clean.csv")
    yield "`estimate` with eight priors, ms", each("eight.npz", plain, "eight.csv")
    yield "`estimate` of 13 to 17 paths, ms", each("dense.npz", plain, "clean.csv")
    yield "The same with `--paths auto` and no priors, ms", each("dense.npz", auto)
    yield "`locate` of the same, ms", each("dense.npz", "locate({}, 'inha', workers=1)")
