"""Methods as callers name them: a built-in's name, a function, or `FILE.py:function`."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from raysense._base import limits
from raysense._base.errors import InputError, listing, suggest, wrong_type
from raysense._estimators.own import describe_exception, knowing, own_estimator
from raysense._estimators.registry import ESTIMATORS, Estimator
from raysense._experiments.methods import BUILT_IN, Method, own_method
from raysense._io.text import read_bytes

MethodLike: TypeAlias = str | Callable[..., Any]

_LOADED = "__raysense_methods__"  # marks a module that `_run_file` made


def methods_of(methods: MethodLike | Iterable[MethodLike]) -> list[Method]:
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if not isinstance(methods, Iterable):
        raise wrong_type("methods", methods, "a list of names and functions")
    files: dict[Path, ModuleType] = {}
    found = [_method(method, files) for method in methods]
    names = [method.name for method in found]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"methods: {listing(twice)} stands twice. List each once, and give each function a "
            "__name__ of its own."
        )
    return found


def estimator_of(method: MethodLike) -> Estimator:
    """A method that needs nothing but scans and priors."""
    if isinstance(method, str) and ":" not in method:
        if method == "twin":
            raise InputError(
                "The method twin needs a scene. Use `raysense locate`, with a scenario."
            )
        if method not in ESTIMATORS:
            raise InputError(f"No method '{method}' for scans. {suggest(method, ESTIMATORS)}")
        return ESTIMATORS[method]
    return knowing(_own(method, {}), None, "estimate")


def _method(method: MethodLike, files: dict[Path, ModuleType]) -> Method:
    if isinstance(method, str) and ":" not in method:
        if method not in BUILT_IN:
            raise InputError(
                f"methods: unknown value '{method}'. {suggest(method, BUILT_IN)} "
                "Give a method of your own as FILE.py:FUNCTION."
            )
        return BUILT_IN[method]
    return own_method(_own(method, files))


def _own(method: MethodLike, files: dict[Path, ModuleType]) -> Estimator:
    if isinstance(method, str):
        # It is known by the name that was typed, whatever a decorator has made of `__name__`.
        estimator = own_estimator(_function_in_file(method, files), method.rpartition(":")[2])
    elif callable(method):
        estimator = own_estimator(method)
    else:
        raise wrong_type("A method", method, "a built-in's name, or a function(scans, priors)")
    if estimator.name in BUILT_IN:
        raise InputError(f"method '{estimator.name}': a built-in has this name. Rename yours.")
    return estimator


def _function_in_file(text: str, files: dict[Path, ModuleType]) -> Callable[..., Any]:
    place, _, name = text.rpartition(":")
    file = Path(place).expanduser()
    if file.suffix != ".py":
        raise InputError(f"method '{text}': write FILE.py:FUNCTION, such as mine.py:beamformer.")
    if file not in files:
        files[file] = _run_file(file, name)
    module = files[file]
    function = vars(module).get(name)
    if not callable(function):
        defined = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{file}: it has no function '{name}'. {suggest(name, defined)}")
    return function


def _run_file(file: Path, method: str) -> ModuleType:
    """Run the file as it is now: an import might answer from an earlier one, or from bytecode."""
    source, name = read_bytes(file, limits.MARKUP_BYTES), file.stem
    taken = name in sys.modules and not hasattr(sys.modules[name], _LOADED)
    if taken or name in sys.stdlib_module_names:
        name = f"_raysense_methods_{name}"
    module = sys.modules[name] = ModuleType(name)
    vars(module).update({"__file__": str(file.resolve()), _LOADED: True})
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"method '{method}': {file} raised {describe_exception(error)} as it was loaded. "
            "Correct it."
        ) from error
    return module
