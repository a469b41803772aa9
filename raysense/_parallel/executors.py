"""Local processes that run chunks."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from raysense._base.collector import collect_rarely

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or else glibc gives each batch's arrays back to the system, and faults them in again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Processes that need no `__main__` guard in the user's script, and die with their parent."""
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_set_up_worker, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        with warnings.catch_warnings():
            # A worker that loads Sionna late looks to loky like a leak; it is simply replaced.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped)")
            yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _set_up_worker(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
