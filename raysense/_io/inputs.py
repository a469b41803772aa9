"""No step overwrites a file that it reads, however it came to that file or spells its name."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from raysense._base.errors import InputError

# By device and inode: whether a file is an output, and the name under which it was first met.
_Uses = dict[tuple[int, int], tuple[bool, Path]]
_uses: ContextVar[_Uses | None] = ContextVar("uses", default=None)


@contextmanager
def keeping_inputs() -> Iterator[None]:
    """The scope of one step. It also serves as that step's decorator."""
    token = _uses.set({})
    try:
        yield
    finally:
        _uses.reset(token)


def note_input(path: Path) -> None:
    _note(path, is_output=False)


def note_output(path: Path) -> None:
    _note(path, is_output=True)


def _note(path: Path, is_output: bool) -> None:
    if (uses := _uses.get()) is None:
        return
    with suppress(OSError):  # a file that is not there yet is no input
        status = path.stat()
        was_output, earlier = uses.setdefault((status.st_dev, status.st_ino), (is_output, path))
        if was_output != is_output:
            output = path if is_output else earlier
            raise InputError(f"{output}: the output would overwrite an input. Choose another name.")
