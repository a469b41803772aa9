"""Python's garbage collector.

Imports and Numba make a great many lasting objects, and each collection walks them all again.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 200_000  # between two collections; Python's default is 700


def collect_rarely() -> None:
    """For the processes that are raysense's own. It spares the collection at their end, too."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)


@contextmanager
def uncollected() -> Iterator[None]:
    """For a while, in a process that may be the user's."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
