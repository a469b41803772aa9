"""A Dask cluster that runs chunks, and one clear line for each way in which it can fail."""

import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from raysense._base.errors import RESUME, InputError, SetupError, listing, warn
from raysense._parallel.fingerprint import package_versions

_PATIENCE_S = 3.0  # without a worker, before the user is told; a restart takes about this long


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._checked: set[str] = set()
        self._staffed_at, self._told = time.monotonic(), False
        self.executor: Executor = client.get_executor(pure=False)

    def watch(self) -> int:
        """Look at workers that are new, and say so if there are none. Returns their threads."""
        if self._client.status != "running":
            raise ConnectionError
        threads = self._client.nthreads()
        if new := sorted(threads.keys() - self._checked):
            self._checked |= set(new)
            self._compare_versions(new)
        if threads:
            self._staffed_at, self._told = time.monotonic(), False
        elif not self._told and time.monotonic() > self._staffed_at + _PATIENCE_S:
            self._told = True
            warn(
                "The cluster has no workers, so the run waits. Start one: dask worker "
                f"{self._address}"
            )
        return sum(threads.values())

    def _compare_versions(self, workers: list[str]) -> None:
        ours = package_versions()

        def installed(names: list[str]) -> dict[str, str]:  # a closure travels with its code
            from importlib import metadata

            found = {name: next(iter(metadata.distributions(name=name)), None) for name in names}
            return {name: one.version if one else "none" for name, one in found.items()}

        answers = self._client.run(installed, list(ours), workers=workers, on_error="ignore")
        for theirs in answers.values():
            if theirs["raysense"] == "none":
                raise SetupError("A Dask worker lacks raysense. Install the same version on all.")
            if odd := [
                f"{name} {theirs[name]} (here {ours[name]})"
                for name in ours
                if theirs[name] != ours[name]
            ]:
                warn(
                    f"A Dask worker has {listing(odd)}, so results may differ. Install the "
                    "same on all."
                )
                return


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise SetupError("--scheduler needs Dask. Install raysense's `cluster` extra.") from None
    with warnings.catch_warnings(), _silenced("distributed", "tornado", "concurrent.futures"):
        warnings.filterwarnings("ignore", category=VersionMismatchWarning)  # a page-long table
        # The scene travels with its chunks, so that workers need no shared disk.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {address}. "
                "Start `dask scheduler` and give the address that it prints."
            ) from None
        try:
            with client:
                yield Cluster(client, address)
        except KilledWorker:
            raise SetupError(
                f"Dask's workers died on one chunk, perhaps for want of memory. {RESUME}"
            ) from None
        except (CancelledError, CommClosedError, ConnectionError):
            raise SetupError(f"The Dask scheduler at {address} was lost. {RESUME}") from None


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """These loggers print a traceback for each fault that we report in a line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
