"""Pipeline files: which scenarios and methods, what is swept, and what is drawn."""

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from raysense._base import limits
from raysense._base.errors import InputError, suggest
from raysense._experiments.scoring import METRICS
from raysense._io import bundled
from raysense._io.settings import Settings
from raysense._io.stop_tables import with_stops_beside
from raysense._io.toml_text import read_toml
from raysense._model.settings import Seed, Setup, Trials
from raysense._scene.scenario import EVERY_TABLE, SITE_TABLES, resolve_source
from raysense._scene.tables import Receiver, Region, SceneSettings

SHORT_KEYS = {
    "bandwidth_hz": "radio.bandwidth_hz",
    "positions": "radio.positions",
    "dwell_s": "radio.dwell_s",
    "subcarriers": "radio.subcarriers",
    "spread_deg": "priors.spread_deg",
    "pairings": "estimator.pairings",
    "epsilon": "plate.epsilon",
}
"""Settings that a sweep may name without their table."""

PAPER_METHODS: tuple[str, ...] = ("map", "map-untilted", "somp", "somp-untilted", "single-path")
MAIN_JOB = ("table1", "fig9")
WHOLE_PAPER = ("table1", "fig4", "fig5", "fig6", "fig7", "fig8", "fig9")


class Sweep(Settings):
    """Every combination of these values is run. Any other setting stands under its dotted key."""

    model_config = ConfigDict(extra="allow")

    snr_db: tuple[float, ...] = Field((10.0,), min_length=1)
    bandwidth_hz: tuple[float, ...] = ()
    spread_deg: tuple[float, ...] = ()
    positions: tuple[int, ...] = ()
    subcarriers: tuple[int, ...] = ()
    pairings: tuple[int, ...] = ()
    epsilon: tuple[float, ...] = ()
    dwell_s: tuple[float, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _dotted(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        flat = dict(_flattened(values))
        for key in [key for key in flat if key not in cls.model_fields]:
            table, _, name = key.partition(".")
            if not name or table.lower() not in EVERY_TABLE:
                raise ValueError(f"unknown key '{key}'. {_hint(key)}")
            cells = flat.pop(key)
            if not (isinstance(cells, list | tuple) and cells):
                raise ValueError(f"{key} must be a list of values. Write [{cells}]")
            flat[key if "materials" in key else key.lower()] = tuple(cells)
        return flat

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if max(map(abs, self.snr_db)) > 200:
            raise ValueError("snr_db must be from -200 to 200")
        for key, values in self:
            if len(set(labels_of(values))) < len(values):
                raise ValueError(f"{key} lists a value twice. List each once")
            if values and SHORT_KEYS.get(key) in dict(self):
                raise ValueError(f"{key} and {SHORT_KEYS[key]} are one setting. Keep one")
        if self.points > limits.SWEEP_POINTS:
            raise ValueError(f"it has over {limits.SWEEP_POINTS:,} points. Split it")
        return self

    @property
    def points(self) -> int:
        return math.prod(len(values) or 1 for _, values in self)


def labels_of(values: Sequence[Any]) -> list[Any]:
    """Swept values as cells of the results: numbers as they are, and the rest as text."""
    if all(isinstance(one, int | float) and not isinstance(one, bool) for one in values):
        return list(values)
    files = [one for one in values if isinstance(one, str) and Path(one).is_absolute()]
    folder = os.path.commonpath([Path(one).parent for one in files]) if files else ""
    texts = [Path(one).relative_to(folder).as_posix() if one in files else one for one in values]
    return [one if isinstance(one, str) else json.dumps(one) for one in texts]


def _flattened(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _hint(key: str) -> str:
    tables: dict[str, Any] = {name: one.annotation for name, one in Setup.model_fields.items()}
    tables |= {"scene": SceneSettings, "receiver": Receiver, "transmitters": Region}
    homes = [name for name, table in tables.items() if key in table.model_fields]
    if homes:
        return f"Name its table: {' or '.join(f'{home}.{key}' for home in homes)}."
    return suggest(key.partition(".")[0], [*Sweep.model_fields, *EVERY_TABLE])


class Case(Setup):
    """A named variation. A site's tables are checked when they are laid over a scenario's."""

    name: str = Field(min_length=1)
    scene: dict[str, Any] | None = None
    receiver: dict[str, Any] | None = None
    transmitters: dict[str, Any] | None = None
    paths: dict[str, Any] | None = None

    @property
    def site(self) -> dict[str, Any]:
        return self.model_dump(include=set(SITE_TABLES), exclude_none=True)


class FigureSettings(Settings):
    x: str | None = None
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
    link: bool = True  # whether the channel's NMSE and the rates are scored, which takes time

    @field_validator("cases", mode="before")
    @classmethod
    def _named_in_errors(cls, cases: Any) -> Any:
        for number, case in enumerate(cases if isinstance(cases, list | tuple) else (), start=1):
            if isinstance(case, Mapping):
                try:
                    Case.parse(case, repr(case.get("name", number)))
                except InputError as error:
                    raise ValueError(" ".join(str(error).splitlines())) from None
        return cases

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = {"scenarios": self.scenarios, "methods": self.methods}
        for key, names in {**lists, "cases": [case.name for case in self.cases]}.items():
            if len(set(names)) < len(names):
                raise ValueError(f"{key} lists a name twice. List each once")
        if self.figure.x and not dict(self.sweep).get(self.figure.x):
            raise ValueError(f"figure.x is {self.figure.x}, which is not swept. Add it to [sweep]")
        return self

    @property
    def swept(self) -> list[str]:
        """The keys that take several values, the figure's x first, and then those of numbers."""
        labels = {key: labels_of(values) for key, values in self.sweep if len(values) > 1}
        several = sorted(labels, key=lambda key: isinstance(labels[key][0], str))
        return list(dict.fromkeys([self.figure.x, *several] if self.figure.x else several))


def read_pipeline(path: Path) -> Pipeline:
    """Its outputs are named after the file, unless it has a `name`."""
    stem = re.sub(r"[^\w.-]", "_", path.stem).lstrip(".-")[:100] or "results"
    pipeline = Pipeline.parse(
        {"name": stem, **with_stops_beside(read_toml(path), path.parent)}, path
    )
    return with_sources(
        pipeline, partial(resolve_source, folder=path.parent, field=f"{path}: source")
    )


def with_sources(pipeline: Pipeline, change: Callable[[str], str]) -> Pipeline:
    """With the scenes that its cases and its sweep name changed so, if there are any."""
    values = pipeline.model_dump(exclude_unset=True)
    scenes = [
        case["scene"] for case in values.get("cases", ()) if "source" in (case.get("scene") or ())
    ]
    for scene in scenes:
        scene["source"] = change(str(scene["source"]))
    if swept := values.get("sweep", {}).get("scene.source"):
        values["sweep"]["scene.source"] = [change(str(one)) for one in swept]
    return Pipeline.parse(values, pipeline.name) if scenes or swept else pipeline


def bundled_pipelines(names: list[str]) -> list[Path]:
    files = {file.stem: file for file in sorted(bundled.PIPELINES.glob("*.toml"))}
    wanted = [
        one for name in names or MAIN_JOB for one in (WHOLE_PAPER if name == "all" else [name])
    ]
    for name in wanted:
        if name not in files:
            raise InputError(f"No bundled pipeline '{name}'. {suggest(name, ['all', *files])}")
    return [files[name] for name in dict.fromkeys(wanted)]
