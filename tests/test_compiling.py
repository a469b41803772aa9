"""What `_maths/jit.py` assumes of Numba's private parts. Run these before raising its bound."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNELS = """
import numpy as np
from raysense._maths.jit import inner, kernel

@inner
def uncounted(rows):
    return rows[0][0]

@inner
def allocates(size):
    return np.zeros(size).sum()

@kernel
def caller(rows):
    return uncounted(rows)
"""


@pytest.fixture(autouse=True)
def _kernels():
    Path("kernels.py").write_text(KERNELS)


def run(script):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    command = [sys.executable, "-c", f"from kernels import *\n{script}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment, **pipes)


def test_inner_kernels_run_without_numbas_reference_counts():
    """Which shows in that they cannot allocate."""
    script = "import numba; print(numba.njit(lambda: {})())"
    works, fails = (run(script.format(call)) for call in ("uncounted(np.eye(2))", "allocates(3)"))
    assert works.communicate()[0] == "1.0\n"
    assert "TypingError" in fails.communicate()[1]


def test_one_process_compiles_and_says_so_and_the_others_load():
    script = "caller(np.ones((2, 2))); print(sum(caller.stats.cache_misses.values()))"
    printed, said = zip(*(one.communicate() for one in [run(script), run(script)]), strict=True)
    assert sorted(printed) == ["0\n", "1\n"]
    assert "".join(said).count("Compiling for this machine") == 1
