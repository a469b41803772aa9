"""Decorators for compiled loops.

Each kernel lengthens a machine's first run, which is mostly their compiling. Python may call a
`kernel`; the others are cheaper, and for kernels alone.
"""

import hashlib
import inspect
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from filelock import FileLock
from numba.core import event

from raysense._base.collector import uncollected
from raysense._base.errors import warn

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_ONE_RUN_S = 60  # between two compilations that share an announcement
_digests: dict[str, str] = {}


def kernel(function: F) -> F:
    """Compile `function` with numba on first use, and keep the machine code on disk."""
    return _compiled(function)


def inner(function: F) -> F:
    """A kernel that allocates nothing and returns no array.

    It can then skip the reference counts of its views, which cost more than a short loop does.
    Only kernels may call it, which saves compiling its way in from Python.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """An `inner` loop so short that the call would cost more. Each caller compiles it again."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compiled(function: F, **options: bool) -> F:
    # Numba notices a change to a kernel's own file but not to the kernels that it calls, so the
    # cache folder is named after all of them.
    chosen = numba.config.CACHE_DIR
    root = Path(chosen or platformdirs.user_cache_dir("raysense"))
    kept = _is_writable(root / "kernels")
    numba.config.CACHE_DIR = str(root / "kernels" / _digest(function))
    try:
        dispatcher = numba.njit(
            cache=kept, nogil=True, no_cfunc_wrapper=True, **_OPTIONS, **options
        )(function)
    finally:
        numba.config.CACHE_DIR = chosen
    if kept and hasattr(dispatcher, "compile"):  # it has none while numba's JIT is switched off
        dispatcher.compile = _in_turn(dispatcher.compile, root / "kernels")
    return cast(F, dispatcher)


def _in_turn(compile_: Callable[..., Any], folder: Path) -> Callable[..., Any]:
    """One process compiles a kernel, and the others wait and then find it on disk."""

    def locked(signature: Any) -> Any:
        listening = event.install_listener("numba:compile", _Announcer(folder))
        with _lock(folder), listening, uncollected():
            return compile_(signature)

    return locked


@cache
def _lock(folder: Path) -> FileLock:
    return FileLock(folder / "compiling.lock")


class _Announcer(event.Listener):
    """Says why the first run is slow: once, however many kernels and workers take part."""

    def __init__(self, folder: Path) -> None:
        self._mark = folder / "announced"

    def on_start(self, _: Any) -> None:
        if not self._mark.exists() or time.time() - self._mark.stat().st_mtime > _ONE_RUN_S:
            print("Compiling for this machine. Later runs start at once.", file=sys.stderr)
        self._mark.touch()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        if multiprocessing.current_process().name == "MainProcess":  # workers would repeat it
            warn(
                f"{folder}: cannot keep compiled code here, so every run compiles it again. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to."
            )
        return False
    return True


def _digest(function: Callable[..., Any]) -> str:
    module = function.__module__
    if module not in _digests:
        digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
        for value in function.__globals__.values():
            digest.update(_digests.get(getattr(value, "__module__", ""), "").encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]
