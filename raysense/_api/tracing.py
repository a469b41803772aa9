"""From a scene, or from another tracer, to a paths table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import (
    Compute,
    Options,
    PathLike,
    checked,
    compute,
    given,
    positions_source,
)
from raysense._api.outputs import recorded
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError
from raysense._experiments.manifest import describe_scenario
from raysense._experiments.scenarios import path_scenario
from raysense._formats.paths import read_positions
from raysense._formats.tracers.sionna import is_from_sionna
from raysense._io.inputs import keeping_inputs
from raysense._io.output import TABLES, check_output, stream_table
from raysense._maths.geometry import Array
from raysense._parallel.runner import Runner
from raysense._scene.from_sionna import transmitters_of
from raysense._scene.scenario import Scenario, load_scenario
from raysense._tracing.trace import trace_scenario

DEFAULT_TRANSMITTERS = 10_000
TRACED = ("scene", "receiver", "transmitters", "radio")
"""The settings that bear on the paths."""

_NAMES = ("reflector", "surface", "facade")


def trace(
    scenario: PathLike | Scenario | Any,
    *,
    transmitters: int | None = None,
    positions: PathLike | ArrayLike | None = None,
    bounces: int = 1,
    direct: bool = False,
    engine: str = "exact",
    settings: SettingsLike = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Every specular path of up to so many `bounces`, and the `direct` one if asked, as a table.

    Give either a number of random `transmitters` (10,000 by default), or their `positions`:
    an (n, 3) array in metres, or a positions file. A Sionna `Scene` may bring its own.
    """
    options = checked(
        transmitters=transmitters, bounces=bounces, direct=direct, engine=engine, seed=seed
    )
    loaded = _to_trace(scenario, settings)
    unplaced = positions is None and transmitters is None and loaded.transmitters is None
    if unplaced and is_from_sionna(scenario, "Scene") and len(own := transmitters_of(scenario)):
        positions = own
    with compute(workers, scheduler, progress).runner() as runner:
        pieces = _traced(loaded, positions, options, runner)
        return pd.concat(pieces, ignore_index=True).astype(dict.fromkeys(_NAMES, str))


def load_paths(
    source: PathLike | pd.DataFrame | Any, *, settings: SettingsLike = None
) -> pd.DataFrame:
    """The paths table of another tracer's output, or a checked one of ours.

    The source is Sionna's `Paths`, a DeepMIMO 4 folder, Wireless InSite's `.paths.p2m` or NIST
    Q-D's JSON. The settings `receiver.end`, `receiver.node` and `receiver.facing_deg` say which of
    its nodes is the receiver, and where that faces; `radio.carrier_hz` is for a file that has none.
    """
    changes = changes_of(settings, "load_paths", ["receiver", "radio.carrier_hz"])
    return path_scenario(source, "source").updated(changes.tables).table


@keeping_inputs()
def trace_to_file(
    source: PathLike,
    file: Path,
    positions: Path | None,
    options: Options,
    settings: SettingsLike,
    where: Compute,
) -> int:
    """As `trace`, in bounded memory and with a manifest. Returns the number of paths."""
    scenario = _to_trace(source, settings)
    check_output(file, TABLES)
    with where.runner(file) as runner, recorded(file) as record:
        total = stream_table(file, _traced(scenario, positions, options, runner))
        stated = options.model_dump(exclude_unset=True)
        record.update(command="trace", **stated, **given(positions=positions and positions.name))
        record["scenario"] = describe_scenario(scenario, file.parent)
    return total


def _to_trace(source: PathLike | Scenario, settings: SettingsLike) -> Scenario:
    return load_scenario(source, settings=changes_of(settings, "trace", TRACED).tables)


def _traced(
    scenario: Scenario, positions: PathLike | ArrayLike | None, options: Options, runner: Runner
) -> Iterator[pd.DataFrame]:
    counted = "transmitters" in options.model_fields_set
    if counted and positions is not None:
        raise InputError("Both transmitters and positions are given. Give one.")
    if not (bounces := range(not options.direct, options.bounces + 1)):
        raise InputError("bounces = 0 leaves only the direct path. Ask for it, with --direct.")
    count = options.transmitters if counted else DEFAULT_TRANSMITTERS
    transmitters = count if positions is None else _points(positions)
    return trace_scenario(scenario, transmitters, bounces, options.engine, options.seed, runner)


def _points(positions: PathLike | ArrayLike) -> Array:
    """A table with other names than x, y and z counts as an array."""
    if isinstance(positions, pd.DataFrame) and not {"x_m", "x"} & {*positions}:
        positions = positions.to_numpy()
    return read_positions(positions_source(positions))
