"""The main job as a user runs it: cold, warm and resumed, stage by stage."""

import json
import sys
import time
from collections import defaultdict
from importlib import import_module

from benchmarks.measure import process, table

STAGES = {
    "Scenes and Sionna's start": ("_experiments.prepare", "open_site"),
    "Tracing the trials": ("_experiments.prepare", "from_site"),
    "Plates": ("_experiments.prepare", "design_plate"),
    "Trials": ("_experiments.run", "_gather"),
    "Tables and figures": ("_report.folder", "write_outcome"),
}


def run(folder):
    caches = {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "HOME": str(folder),
        "DRJIT_CACHE_DIR": str(folder / "drjit"),
    }

    def rows():
        for name, output, workers in (
            ("Cold: nothing compiled", "a", 2),
            ("Warm", "b", 2),
            ("Warm, one worker", "c", 1),
            ("Again, from saved chunks", "b", 2),
        ):
            seconds, peak, printed = process(
                "-m", "benchmarks.job", folder / output, workers, **caches
            )
            yield name, seconds, *json.loads(printed), peak

    table("The main job, in seconds", ["Run", "All", *STAGES, "Peak MB"], rows())
    seconds = min(process("-m", "raysense", "--help")[0] for _ in range(3))
    print(f"\n`raysense --help`: {seconds:.2f} s")


def _timed_job(output, workers):
    import raysense

    spent = defaultdict(float)

    def clocked(stage, function):
        def call(*arguments, **options):
            start = time.perf_counter()
            result = function(*arguments, **options)
            result = list(result) if stage == "Trials" else result
            spent[stage] += time.perf_counter() - start
            return result

        return call

    for stage, (module, name) in STAGES.items():
        module = import_module(f"raysense.{module}")
        setattr(module, name, clocked(stage, getattr(module, name)))
    raysense.reproduce(output, workers=int(workers))
    print(json.dumps([spent[stage] for stage in STAGES]))


if __name__ == "__main__":
    _timed_job(*sys.argv[1:])
