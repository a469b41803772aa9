"""The waits that users feel, against an earlier commit, which git must be able to show."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

import numpy as np

import raysense
from benchmarks.estimators import even_priors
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
    for code in (folder / "earlier", ROOT):  # as pip does on installing
        compileall.compile_dir(code / "raysense", quiet=1)
    _write_inputs(folder)
    # Each wait is measured on both in turn, since the machine's speed drifts.
    both = zip(_waits(folder / "earlier", folder, "a"), _waits(ROOT, folder, "b"), strict=True)
    rows = ((name, before, after, after / before) for (name, before), (_, after) in both)
    table("Waits", ["Wait", f"At {EARLIER}", "Now", "Ratio"], rows)
    twin, refined = _twin_and_refined(folder)
    table("A dense scan, ms", ["twin", "refined", "Ratio"], [(twin, refined, twin / refined)])


def _write_inputs(folder):
    raysense.fit_priors("inha").save(folder / "dense.csv")
    for name, trials in (("second", 1), ("dense", 60)):
        raysense.simulate("inha", trials=trials, settings=DENSE, output=folder / f"{name}.npz")
    even_priors(8).save(folder / "eight.csv")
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

    def estimate(scans):
        files = folder / f"{scans}.npz", folder / "clean.csv", folder / f"{name}-{scans}.csv"
        return command("estimate", files[0], "--priors", files[1], "-o", files[2])

    def init(attempt):
        return command("init", "san_francisco", "-o", folder / f"{name}{attempt}.toml")

    yield "The first `estimate`, of a clean scan, s", estimate("first")
    yield "The next, of a dense scan, s", estimate("second")
    command("reproduce", "--trials", 2, "--workers", 1, "-o", folder / f"{name}-warm")
    for run in ("first", "second"):
        yield f"The main job, warm, {run} run, s", command("reproduce", "-o", folder / (name + run))
    yield "`refined` on a clean scan, ms", each("clean")
    yield "`refined` on a dense scan, ms", each("dense")
    yield "`refined` at L = 8, ms", each("eight")
    yield "`init san_francisco`, warm, s", min(map(init, range(3)))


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
