"""Where chunks run: local processes or a Dask cluster, behind one interface."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from raysense._errors import InputError, SetupError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Processes that need no `__main__` guard in the user's script, and die with their parent."""
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        with warnings.catch_warnings():
            # A worker that loads Sionna late looks to loky like a leak; it is simply replaced.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped)")
            yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on the Dask scheduler at `address`, and how many threads it has now."""
    try:
        from distributed import Client
    except ImportError:
        raise SetupError("--scheduler needs Dask. Install raysense's `cluster` extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}. "
            "Start `dask scheduler` and give the address that it prints."
        ) from None
    with client, warnings.catch_warnings():
        # The scene travels with its chunks, so that workers need no shared disk.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield client.get_executor(pure=False), sum(client.nthreads().values())


def _follow_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
