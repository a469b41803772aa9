"""Pipeline files: which scenarios and methods, what is swept, and what is drawn."""

import math
import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from raysense._base import limits
from raysense._base.errors import InputError, suggest
from raysense._experiments.scoring import METRICS
from raysense._io import bundled
from raysense._io.settings import Settings
from raysense._io.stop_tables import with_stops_beside
from raysense._io.toml_text import read_toml
from raysense._model.settings import Seed, Setup, Trials

Axis = Literal[
    "snr_db",
    "bandwidth_hz",
    "spread_deg",
    "positions",
    "subcarriers",
    "pairings",
    "epsilon",
    "dwell_s",
]

PAPER_METHODS: tuple[str, ...] = ("map", "map-untilted", "somp", "somp-untilted", "single-path")
MAIN_JOB = ("table1", "fig9")
WHOLE_PAPER = ("table1", "fig4", "fig5", "fig6", "fig7", "fig8", "fig9")


class Sweep(Settings):
    """Every combination of these values is run."""

    snr_db: tuple[float, ...] = Field((10.0,), min_length=1)
    bandwidth_hz: tuple[float, ...] = ()
    spread_deg: tuple[float, ...] = ()
    positions: tuple[int, ...] = ()
    subcarriers: tuple[int, ...] = ()
    pairings: tuple[int, ...] = ()
    epsilon: tuple[float, ...] = ()
    dwell_s: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if max(map(abs, self.snr_db)) > 200:
            raise ValueError("snr_db must be from -200 to 200")
        for key, values in self:
            if len(set(values)) < len(values):
                raise ValueError(f"{key} lists a value twice. List each once")
        if self.points > limits.SWEEP_POINTS:
            raise ValueError(f"it has over {limits.SWEEP_POINTS:,} points. Split it")
        return self

    @property
    def points(self) -> int:
        return math.prod(len(values) or 1 for _, values in self)


class Case(Setup):
    """A named variation of the settings."""

    name: str = Field(min_length=1)


class FigureSettings(Settings):
    x: Axis | None = None
    y: tuple[str, ...] = Field(("aoa_rmse_deg",), min_length=1)
    cases: Literal["panels", "lines"] = "panels"  # what tells them apart

    @field_validator("y")
    @classmethod
    def _known(cls, metrics: tuple[str, ...]) -> tuple[str, ...]:
        for metric in metrics:
            if metric not in METRICS:
                raise ValueError(f"unknown value {metric!r}. {suggest(metric, METRICS)}")
        return metrics


class Pipeline(Setup):
    name: str = Field("results", pattern=r"^\w[\w.-]{0,99}$")
    title: str = ""
    kind: Literal["sweep", "priors", "scenes"] = "sweep"
    scenarios: tuple[str, ...] = Field(min_length=1)
    methods: tuple[str, ...] = Field(PAPER_METHODS, min_length=1)
    trials: Trials = 1000
    seed: Seed = 0
    sweep: Sweep = Sweep()
    cases: tuple[Case, ...] = ()
    figure: FigureSettings = FigureSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = {"scenarios": self.scenarios, "methods": self.methods}
        for key, names in {**lists, "cases": [case.name for case in self.cases]}.items():
            if len(set(names)) < len(names):
                raise ValueError(f"{key} lists a name twice. List each once")
        if self.figure.x and not getattr(self.sweep, self.figure.x):
            raise ValueError(f"figure.x is {self.figure.x}, which is not swept. Add it to [sweep]")
        return self

    @property
    def swept(self) -> list[str]:
        """The keys that take several values, the figure's x first."""
        several = [key for key, values in self.sweep if len(values) > 1]
        return list(dict.fromkeys([self.figure.x, *several] if self.figure.x else several))


def read_pipeline(path: Path) -> Pipeline:
    """Its outputs are named after the file, unless it has a `name`."""
    stem = re.sub(r"[^\w.-]", "_", path.stem).lstrip(".-")[:100] or "results"
    return Pipeline.parse({"name": stem, **with_stops_beside(read_toml(path), path.parent)}, path)


def bundled_pipelines(names: list[str]) -> list[Path]:
    files = {file.stem: file for file in sorted(bundled.PIPELINES.glob("*.toml"))}
    wanted = [
        one for name in names or MAIN_JOB for one in (WHOLE_PAPER if name == "all" else [name])
    ]
    for name in wanted:
        if name not in files:
            raise InputError(f"No bundled pipeline '{name}'. {suggest(name, ['all', *files])}")
    return [files[name] for name in dict.fromkeys(wanted)]
