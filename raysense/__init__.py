"""Ray-traced angle-of-arrival priors and two-scan multipath sensing for movable antennas.

The names in `__all__`, and the module `raysense.tensorflow`, are the whole public interface.
They are imported on first use, so that `import raysense` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raysense._base.errors import InputError, RaysenseWarning, SetupError

if TYPE_CHECKING:
    from raysense._api.doctor import doctor
    from raysense._api.estimation import estimate
    from raysense._api.inspection import inspect
    from raysense._api.locating import locate
    from raysense._api.planning import coverage, mount
    from raysense._api.plates import orient
    from raysense._api.plotting import plot
    from raysense._api.priors import fit_priors
    from raysense._api.runs import evaluate, reproduce, run
    from raysense._api.scenes import init, scene_build, scene_fit, scene_show
    from raysense._api.simulation import score, simulate
    from raysense._api.tracing import load_paths, trace
    from raysense._api.tracking import Tracker, track
    from raysense._formats.priors import load_priors
    from raysense._model.plate import Plate
    from raysense._model.priors import Priors
    from raysense._scene.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "Plate",
    "Priors",
    "RaysenseWarning",
    "Scenario",
    "SetupError",
    "Tracker",
    "coverage",
    "doctor",
    "estimate",
    "evaluate",
    "fit_priors",
    "init",
    "inspect",
    "load_paths",
    "load_priors",
    "load_scenario",
    "locate",
    "mount",
    "orient",
    "plot",
    "reproduce",
    "run",
    "scene_build",
    "scene_fit",
    "scene_show",
    "score",
    "simulate",
    "trace",
    "track",
]

_HOMES = {
    "_api.runs": ("evaluate", "reproduce", "run"),
    "_api.doctor": ("doctor",),
    "_api.planning": ("coverage", "mount"),
    "_api.scenes": ("init", "scene_build", "scene_fit", "scene_show"),
    "_api.estimation": ("estimate",),
    "_api.inspection": ("inspect",),
    "_api.locating": ("locate",),
    "_api.plates": ("orient",),
    "_api.simulation": ("score", "simulate"),
    "_api.plotting": ("plot",),
    "_api.priors": ("fit_priors",),
    "_api.tracing": ("load_paths", "trace"),
    "_api.tracking": ("Tracker", "track"),
    "_formats.priors": ("load_priors",),
    "_model.plate": ("Plate",),
    "_model.priors": ("Priors",),
    "_scene.scenario": ("Scenario", "load_scenario"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("raysense")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"raysense.{module}"), name)
    raise AttributeError(f"module 'raysense' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
