"""A user's own `function(scans, priors)`, as an estimator like any other."""

import copy
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import Parameter, signature
from pathlib import Path
from typing import Any

from raysense._base.errors import InputError
from raysense._estimators.registry import Estimator
from raysense._formats.estimates import estimates_of, read_estimates
from raysense._formats.scans import arrays_of
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._parallel.portable import NotPortableError, Portable


def own_estimator(function: Callable[..., Any], name: str = "") -> Estimator:
    named = getattr(function, "func", function)  # a partial is known by what it wraps
    name = name or str(
        getattr(function, "__name__", getattr(named, "__name__", type(named).__name__))
    )
    return Estimator(name, _OwnFunction(name, Portable(function), *_wishes(function)), is_own=True)


def knowing(estimator: Estimator, scenario: object | None, origin: str) -> Estimator:
    """With the `scenario` for a function that asks for one, if it is given or may be left out."""
    own = estimator.run
    if not (isinstance(own, _OwnFunction) and own.parameter):
        return estimator
    if scenario is None and own.parameter.default is own.parameter.empty:
        raise InputError(
            f"{origin}: method '{own.name}' has the parameter scenario, and there is no scene. "
            "Run it with evaluate on a scenario, or give the parameter a default."
        )
    return replace(estimator, run=replace(own, scenario=scenario))


def _wishes(function: Callable[..., Any]) -> tuple[Parameter | None, bool]:
    """Its parameter `scenario`, unless a partial has filled it; and whether it takes priors."""
    try:
        parameters = signature(function).parameters
    except (TypeError, ValueError):
        return None, True
    if "scenario" not in parameters or "scenario" in getattr(function, "keywords", ()):
        return None, True
    stated = parameters["scenario"]
    default = stated.empty if stated.default is stated.empty else None
    is_second = list(parameters).index("scenario") == 1
    return Parameter("scenario", stated.kind, default=default), not is_second


def describe_exception(error: BaseException) -> str:
    """One line, with the place in the user's own file: the first that is not ours."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = " ".join(str(error).split())[:300].rstrip(".")
    return f"{type(error).__name__}{': ' * bool(text)}{text}{place}"


@dataclass(frozen=True)
class _OwnFunction:
    name: str
    function: Portable
    parameter: Parameter | None  # that asks for the scenario
    takes_priors: bool
    scenario: object | None = None

    def __call__(self, scans: Scans, priors: Priors, _: EstimatorSettings) -> Estimates:
        origin = f"method '{self.name}'"
        try:
            function = self.function.load()
        except NotPortableError as error:
            raise InputError(
                f"{origin}: it cannot be sent to workers ({error}). Run it on one local worker, "
                "or make what it holds inside the function."
            ) from error
        # It gets copies, so that what it does to them cannot reach another method.
        arguments = copy.deepcopy((arrays_of(scans), priors)[: 1 + self.takes_priors])
        named = {} if self.scenario is None else {"scenario": copy.deepcopy(self.scenario)}
        try:
            answer = function(*arguments, **named)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{origin}: it raised {describe_exception(error)}. To debug it, call it as "
                f"{self.name}(scans, priors) on the scans of `raysense.simulate`."
            ) from error
        table = read_estimates(answer, f"{origin}: its answer")
        return estimates_of(table, table.integers("scan", 0, len(scans) - 1), len(scans), priors)
