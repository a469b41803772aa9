"""Start Sionna safely, and let one thread at a time use it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from raysense._base.errors import SetupError
from raysense._parallel.runner import threads_allowed
from raysense._tracing.llvm import OLDEST, VARIABLE, choose_llvm

_lock = threading.RLock()


@cache
def start() -> str:
    """Import Sionna, which picks a GPU if there is one, and describe the back end."""
    imported_before = "drjit" in sys.modules
    problem = choose_llvm()
    try:
        import drjit as dr
        import mitsuba as mi
        import sionna.rt  # noqa: F401
    except ImportError as error:
        raise SetupError(problem or f"Sionna RT does not import ({error}). Reinstall it.") from None
    variant = str(mi.variant())
    if not variant.startswith("llvm"):
        return f"{variant} (GPU)"
    version = dr.detail.llvm_version()
    if problem and not imported_before:
        raise SetupError(problem)
    if version[0] < OLDEST:
        raise SetupError(
            problem
            or f"Dr.Jit was imported before raysense could choose an LLVM, and took version "
            f"{version[0]}. Restart, and trace with raysense first or set {VARIABLE}."
        )
    return f"{variant} (CPU, LLVM {'.'.join(map(str, version))})"


@contextmanager
def tracer() -> Iterator[None]:
    """Hold the back end, with as many threads as the running chunk may use."""
    with _lock:
        start()
        import drjit as dr

        threads = threads_allowed.get()
        if threads and threads != dr.thread_count():
            dr.set_thread_count(threads)
        yield
