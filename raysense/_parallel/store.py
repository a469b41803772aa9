"""Finished chunks on disk, under a lock that keeps a second run out."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from raysense._base.errors import InputError, has_saved_work
from raysense._io.output import atomic, make_folder, remove_drafts, require_writable
from raysense._maths.geometry import Array

Arrays = dict[str, Array]


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """A chunk returns flat arrays, so it marks the columns of each table with a prefix."""
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The inverse of `prefixed`."""
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


class Store:
    """Arrays by key. A damaged file counts as absent."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()

    def load(self, key: str) -> Arrays | None:
        try:
            with self._file(key).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, key: str, arrays: Arrays) -> None:
        with atomic(self._file(key)) as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def discard_unused(self) -> None:
        for file in _chunk_files(self._folder) - self._used:
            file.unlink()

    def _file(self, key: str) -> Path:
        file = self._folder / f"{key}.npz"
        self._used.add(file)
        return file


def _chunk_files(folder: Path) -> set[Path]:
    ours = re.compile(r"[0-9a-f]{32}\.npz|\.[0-9a-f]{32}\.npz\.[0-9a-f]{12}\.part")
    return {file for file in folder.glob("*") if ours.fullmatch(file.name)}


@contextmanager
def open_store(output: Path, is_folder: bool) -> Iterator[Store]:
    """The store for an output. An interrupted run leaves all of it, for the next to resume from.

    A finished folder keeps the chunks that it used; a finished file keeps none.
    """
    folder = output / ".chunks" if is_folder else output.with_name(f".{output.name}.chunks")
    require_writable(folder)
    make_folder(folder)
    lock = FileLock(folder / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{output}: another raysense run is writing here. Wait, or choose another output."
        ) from None
    remove_drafts(output)
    store, finished = Store(folder), False
    try:
        yield store
        store.discard_unused()
        finished = not is_folder
    except InputError:
        finished = not is_folder
        raise
    finally:
        has_saved_work.set(not finished and bool(_chunk_files(folder)))
        if not has_saved_work.get():
            with suppress(OSError):  # it may hold someone else's files
                for file in (*_chunk_files(folder), folder / "lock"):
                    file.unlink()
                folder.rmdir()
        lock.release()
