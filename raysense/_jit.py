"""Decorators for compiled loops."""

import hashlib
import inspect
import multiprocessing
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from raysense._errors import warn

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_digests: dict[str, str] = {}


def kernel(function: F) -> F:
    """Compile `function` with numba on first use, and keep the machine code on disk."""
    return _compiled(function)


def inner(function: F) -> F:
    """A kernel that allocates nothing and returns no array.

    It can then skip the reference counts of its views, which cost more than a short loop does.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: F, **options: bool) -> F:
    # Numba notices a change to a kernel's own file but not to the kernels that it calls, so the
    # cache folder is named after all of them.
    chosen = numba.config.CACHE_DIR
    root = Path(chosen or platformdirs.user_cache_dir("raysense"))
    kept = _is_writable(root / "kernels")
    numba.config.CACHE_DIR = str(root / "kernels" / _digest(function))
    try:
        return cast(F, numba.njit(cache=kept, nogil=True, **_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = chosen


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
