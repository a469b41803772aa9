"""A check of the installation."""

from collections.abc import Iterator
from importlib.util import find_spec

from raysense._parallel.fingerprint import package_versions
from raysense._tracing.self_test import check_tracer

# Each extra, and a module that it installs.
_EXTRAS = {"cluster": "distributed", "maps": "pyogrio", "tensorflow": "tensorflow"}


def doctor() -> list[str]:
    """The versions, the extras and the tracer's back end, a line each, after a tiny trace.

    Raises `SetupError` if tracing does not work.
    """
    return list(findings())


def findings() -> Iterator[str]:
    yield ", ".join(f"{name} {version}" for name, version in package_versions().items())
    for extra, module in _EXTRAS.items():
        yield f"Extra '{extra}': {'installed' if find_spec(module) else 'not installed'}"
    yield from check_tracer()
