"""A user's function that runs on workers which have neither its file nor its latest version."""

import site
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_registry_lock = threading.Lock()


class NotPortableError(Exception):
    """The function could not be sent to a worker, or not be rebuilt there."""


class Portable:
    """In this process it is the function itself. Pickled, it carries the function's code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Callable[..., Any] | None = function
        self._packed, self._problem = b"", ""

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            if self._problem:
                raise NotPortableError(self._problem)
            try:
                self._function = cloudpickle.loads(self._packed)
            except Exception as error:  # unpickling runs the user's own code
                raise NotPortableError(f"{type(error).__name__}: {error}") from error
        return self._function

    def __getstate__(self) -> dict[str, Any]:
        """Never raises: executors pickle on threads of their own, so `load` reports the fault."""
        if not (self._packed or self._problem):
            try:
                self._packed = _pack(self._function)
            except Exception as error:
                self._problem = f"{type(error).__name__}: {error}"
        return vars(self) | {"_function": None}


def _pack(function: object) -> bytes:
    with suppress(Exception), _by_value(_users_modules()):
        return bytes(cloudpickle.dumps(function))
    # Its module holds something that cannot travel, so the worker must import it.
    return bytes(cloudpickle.dumps(function))


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    with _registry_lock:
        known = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in known]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    """The imported Python files that belong neither to Python, nor to a package, nor to us."""
    places: list[str] = [
        *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        *(*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])),
    ]
    installed = tuple(str(Path(place) / "_")[:-1] for place in places)  # with the final separator
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module.__name__ == name
        if (file := str(vars(module).get("__file__"))).endswith(".py")
        if not file.startswith(installed)
    ]
