"""Run chunks in order, in bounded memory, skipping those that are already saved."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, Self

from threadpoolctl import threadpool_limits

from raysense._base.errors import SetupError, is_interrupt
from raysense._parallel.cluster import Cluster, open_cluster
from raysense._parallel.executors import available_cores, local_pool
from raysense._parallel.fingerprint import fingerprint, package_versions, source_version
from raysense._parallel.store import Arrays, Store

_FEW = 16  # brief chunks, which take about as long as a worker does to start
_WATCH_EVERY_S = 2.0  # so that a cluster without workers is noticed soon

threads_allowed: ContextVar[int | None] = ContextVar("threads_allowed", default=None)
"""How many threads the running chunk may use; None outside a chunk."""


class Chunk(Protocol):
    """A frozen dataclass that holds every input of a piece of work.

    One that cannot know all its inputs has `is_repeatable = False`, and is never saved.
    """

    def run(self) -> Arrays: ...


class Runner:
    """Runs chunks on `workers` local cores (all if None), or on the cluster at `scheduler`."""

    def __init__(
        self,
        workers: int | None = 1,
        scheduler: str | None = None,
        store: Store | None = None,
        progress: bool = False,
    ) -> None:
        # A user's method may call the API from within a chunk, which must not start more workers.
        self._workers = 1 if threads_allowed.get() else workers or available_cores()
        self._scheduler, self._store, self._progress = scheduler, store, progress
        self._executor: Executor | None = None
        self._cluster: Cluster | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler:
            with ExitStack() as stack:
                self._cluster = stack.enter_context(open_cluster(self._scheduler))
                self._executor = self._cluster.executor
                self._workers = max(self._cluster.watch(), 16)  # it may still be growing
                self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._executor = None
        self._stack.__exit__(*exception)

    def map(
        self, chunks: Iterable[Chunk], count: int, label: str, brief: bool = False
    ) -> Iterator[Arrays]:
        """The results of `count` chunks, in their order.

        A few `brief` chunks run here, since that is quicker than starting workers for them.
        """
        here = not self._scheduler and (self._workers == 1 or count <= (_FEW if brief else 1))
        queue: deque[Future[Arrays]] = deque()
        unsaved: dict[Future[Arrays], str] = {}

        def oldest() -> Arrays:
            while queue[0] in unsaved:
                done, _ = wait(unsaved, _WATCH_EVERY_S, FIRST_COMPLETED)
                if self._cluster and not done:
                    self._cluster.watch()
                for future in done:
                    self._save(unsaved.pop(future), future.result())
            return queue.popleft().result()

        with progress_bar(label, count, self._progress and count > 1) as advance:
            for chunk in chunks:
                key = _key(chunk) if self._store and getattr(chunk, "is_repeatable", True) else ""
                saved = self._store.load(key) if self._store and key else None
                if saved is None and not here:
                    queue.append(self._pool().submit(_run, chunk, 1, source_version()))
                    unsaved[queue[-1]] = key
                else:
                    if saved is None:
                        saved = _run(chunk, self._workers, source_version())
                        self._save(key, saved)
                    queue.append(Future())
                    queue[-1].set_result(saved)
                while queue and (len(queue) > 3 * self._workers or queue[0] not in unsaved):
                    yield oldest()
                    advance()
            while queue:
                yield oldest()
                advance()

    def start_workers(self, kind: type[Chunk]) -> None:
        """Let local workers load the code of such chunks, while this process prepares them."""
        if self._executor is None and self._workers > 1:
            for _ in range(self._workers):
                self._pool().submit(str, kind)

    def one(self, chunk: Chunk) -> Arrays:
        (result,) = self.map([chunk], 1, "")
        return result

    def _pool(self) -> Executor:
        if self._executor is None:
            self._executor = self._stack.enter_context(local_pool(self._workers))
        return self._executor

    def _save(self, key: str, result: Arrays) -> None:
        if self._store and key:
            self._store.save(key, result)


def spans(total: int, size: int, start: int = 0) -> list[range]:
    """`start` to `total` in consecutive ranges of at most `size`."""
    return [range(first, min(first + size, total)) for first in range(start, total, size)]


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Callable[[], Any]]:
    """Yield a function that advances a bar on the terminal by one."""
    if not show:
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(escape(label), total=total)
        yield lambda: progress.advance(task)


def _key(chunk: Chunk) -> str:
    return fingerprint(type(chunk).__name__, chunk, source_version(), package_versions())


def _run(chunk: Chunk, threads: int, version: str) -> Arrays:
    if version != source_version():
        raise SetupError("A worker runs another version of raysense. Install the same on all.")
    token = threads_allowed.set(threads)
    try:
        with threadpool_limits(1):  # our matrices are too small to gain from threads
            return chunk.run()
    except SystemError as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        raise
    finally:
        threads_allowed.reset(token)
