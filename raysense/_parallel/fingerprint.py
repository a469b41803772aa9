"""Content hashes that key saved work."""

import dataclasses
import hashlib
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

_NUMERIC_PACKAGES = ("numpy", "scipy", "numba", "shapely", "sionna-rt", "mitsuba", "drjit")


def fingerprint(*values: Any) -> str:
    """A hash of arrays, dataclasses, settings and plain values, equal in every process."""
    digest = hashlib.sha256()
    _feed(digest, values)
    return digest.hexdigest()[:32]


@cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("raysense", *_NUMERIC_PACKAGES)}


@cache
def source_version() -> str:
    """A hash of raysense's own code."""
    files = sorted(Path(__file__).resolve().parents[1].rglob("*.py"), key=Path.as_posix)
    return fingerprint([file.read_text(encoding="utf-8") for file in files])


def _feed(digest: Any, value: Any) -> None:
    if isinstance(getattr(value, "digest", None), str):  # a large value that hashed itself once
        digest.update(value.digest.encode())
    elif isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, BaseModel):
        digest.update(repr(value.model_dump()).encode())
    elif dataclasses.is_dataclass(value):
        _feed(digest, [getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, dict):
        _feed(digest, sorted(value.items()))
    elif isinstance(value, list | tuple):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _feed(digest, item)
    elif value is None or isinstance(value, str | int | float | range | np.generic):
        digest.update(f"{value!r},".encode())
    elif isinstance(value, partial):
        _feed(digest, [value.func, value.args, value.keywords])
    elif isinstance(value, FunctionType) and value.__module__.startswith("raysense."):
        digest.update(f"{value.__module__}.{value.__name__},".encode())  # see `source_version`
    else:
        raise TypeError(f"cannot fingerprint {type(value).__name__}")
