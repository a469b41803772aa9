"""The settings that scenarios and pipelines share. Defaults are the paper's, from its Sec. V."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from raysense._base import limits
from raysense._base.errors import suggest
from raysense._io.settings import Settings
from raysense._io.stop_tables import read_stops
from raysense._io.tables import is_table
from raysense._maths.geometry import SPEED_OF_LIGHT

LAYOUTS = ("lines", "grid", "circle", "random")

_THERMAL_DBM_HZ = -173.975  # at 290 K

Wavefront = Literal["plane", "spherical"]
Pattern = Literal["iso", "dipole", "hw_dipole", "tr38901"]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Trials = Annotated[int, Field(ge=1, le=limits.TRIALS)]
Degrees = Annotated[float, Field(ge=-360, le=360)]
Epsilon = Annotated[float, Field(gt=0, lt=1)]


class Radio(Settings):
    """The OFDM signal and the antenna's stops."""

    carrier_hz: float = Field(28e9, ge=1e8, le=1e12)
    bandwidth_hz: float = Field(50e6, ge=1e3, le=1e11)
    subcarriers: int = Field(64, ge=2, le=limits.SUBCARRIERS)
    positions: int = Field(16, ge=2, le=limits.POSITIONS)
    step_wavelengths: float = Field(0.5, ge=0.01, le=0.5)
    layout: str | tuple[tuple[float, ...], ...] = "lines"  # a name, or the stops in metres
    sides: Literal["front", "both"] = "front"  # of the plate, from which the antenna hears
    dwell_s: float = Field(0, ge=0, le=3600)  # at each stop; none is the paper's frozen channel
    stage_speed_m_s: float | None = Field(None, gt=0, le=1e3)
    order: Literal["given", "there-and-back"] = "given"
    reference: bool = False  # a second antenna, fixed, on the same oscillator
    power_dbm: float | None = Field(None, ge=-100, le=100)  # the transmitter's, over the band
    noise_figure_db: float | None = Field(None, ge=0, le=100)

    @field_validator("layout", mode="before")
    @classmethod
    def _named_or_read(cls, layout: Any) -> Any:
        """A file is read at once, so that manifests and workers get its stops."""
        if isinstance(layout, str) and layout.lower() in LAYOUTS:
            return layout.lower()
        if isinstance(layout, str | os.PathLike):
            if not is_table(Path(layout)):
                raise ValueError(
                    f"unknown value '{layout}'. {suggest(str(layout), LAYOUTS)} "
                    "Or name a table of stops"
                )
            layout = read_stops(Path(layout))
        try:
            stops = np.array(layout, dtype=float)
        except (ValueError, TypeError):
            stops = np.zeros(0)
        if stops.shape[1:] not in ((2,), (3,)) or len(np.unique(stops, axis=0)) < 2:
            raise ValueError("give a name, a file, or two or more stops as [x, z] or [x, y, z]")
        return stops.tolist()

    @model_validator(mode="after")
    def _few_stops(self) -> Self:
        named = self.positions**2 if self.layout == "grid" else 0
        if max(named, len(self.layout)) > limits.STOPS:
            raise ValueError(f"the layout has over {limits.STOPS:,} stops. Use fewer")
        if not isinstance(self.layout, str):
            across = np.ptp(self.layout, axis=0).max() * self.carrier_hz / SPEED_OF_LIGHT
            if across > limits.POSITIONS:
                raise ValueError(f"the layout is {across:.0f} wavelengths across. Give metres")
        return self

    @model_validator(mode="after")
    def _whole_budget(self) -> Self:
        if self.noise_figure_db is not None and self.power_dbm is None:
            raise ValueError("noise_figure_db needs power_dbm beside it")
        return self

    @property
    def noise_power(self) -> float | None:
        """Of a sample, on the scale of the paths' gains, if there is a link budget."""
        if self.power_dbm is None:
            return None
        decibels = _THERMAL_DBM_HZ + (self.noise_figure_db or 0) - self.power_dbm
        return float(self.bandwidth_hz * 10 ** (decibels / 10))

    @property
    def both_sides(self) -> bool:
        return self.sides == "both"


class PlateSettings(Settings):
    """How the plate is oriented."""

    criterion: Literal["separation", "crb", "none"] = "separation"
    epsilon: Epsilon = 0.05
    starts: int = Field(100, ge=1, le=10_000)
    orientation_deg: tuple[Degrees, Degrees, Degrees] | None = None
    control: Literal["fixed", "adaptive"] = "fixed"  # along a walk

    _RIVALS = (("criterion",), ("orientation_deg",))

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.orientation_deg and "criterion" in self.model_fields_set:
            raise ValueError("orientation_deg stands in place of a criterion. Give one of them")
        return self

    @model_serializer(mode="wrap")
    def _as_stated(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        idle = "criterion" if self.orientation_deg else "orientation_deg"
        return _without(dump(self), idle, *{"control"} - self.model_fields_set)

    @property
    def is_adaptive(self) -> bool:
        return self.control == "adaptive"

    @property
    def is_designed(self) -> bool:
        """Whether a search finds the plate, under the front-side constraint."""
        return self.orientation_deg is None and self.criterion != "none"


class AntennaSettings(Settings):
    """The receiving element, by Sionna's names. It faces along the plate's normal.

    With neither key it is the paper's ideal one, which hears the vertical field however it turns.
    """

    pattern: Pattern | None = None
    polarization: Literal["V", "H"] | None = None

    @field_validator("polarization", mode="before")
    @classmethod
    def _one_port(cls, name: Any) -> Any:
        if name in ("VH", "cross"):
            raise ValueError(f"'{name}' has two ports, and a scan records one. Give 'V' or 'H'")
        return name

    @property
    def is_ideal(self) -> bool:
        return self.pattern is None and self.polarization is None


class PriorSettings(Settings):
    """How the priors are made, and how wrong the receiver's copy of them is."""

    realizations: int = Field(10_000, ge=3, le=limits.TRIALS)
    spread_deg: float | None = Field(None, ge=0.001, le=90)
    bias_deg: float = Field(0, ge=-90, le=90)
    spread_scale: float = Field(1, ge=0.01, le=100)


class Tolerances(Settings):
    """The hardware's errors, as standard deviations at each stop."""

    position_error_m: float = Field(0, ge=0, le=1)  # along each of three axes
    gain_error_db: float = Field(0, ge=0, le=20)
    phase_error_deg: float = Field(0, ge=0, le=180)
    phase_drift_deg: float = Field(0, ge=0, le=180)  # a random walk's step from stop to stop

    @property
    def is_flawless(self) -> bool:
        return not any(getattr(self, key) for key in Tolerances.model_fields)

    @property
    def gain_error(self) -> float:
        """In nepers, and so as a share of the amplitude."""
        return float(self.gain_error_db * np.log(10) / 20)


class Motion(Settings):
    """What changes during a scan."""

    speed_m_s: float = Field(0, ge=0, le=300)  # the transmitter's; to an estimator, the most
    frequency_offset_hz: float = Field(0, ge=0, le=1e6)  # as a standard deviation
    coherent: bool = True  # else each stop has a phase of its own

    @property
    def needs_times(self) -> bool:
        return bool(self.speed_m_s or self.frequency_offset_hz)


class EstimatorSettings(Motion, Tolerances):
    """What the estimators assume, the hardware's tolerances included."""

    pairings: int = Field(10, ge=1, le=5040)
    grid: int = Field(101, ge=11, le=limits.GRID_POINTS)  # unless stated, it grows with M
    scoring: Literal["grid", "off-grid"] = "grid"
    oversampling: int = Field(4, ge=1, le=64)
    paths: Literal["priors", "auto"] = "priors"
    wavefront: Wavefront = "plane"  # unless stated, spherical where a scene gives the distances
    max_paths: int = Field(24, ge=1, le=limits.FITTED_PATHS)
    wall_error_m: float = Field(0.2, ge=0, le=5)
    wall_error_deg: float = Field(0.5, ge=0, le=10)
    receiver_error_m: float = Field(0, ge=0, le=5)
    receiver_error_deg: float = Field(1, ge=0, le=20)

    @model_serializer(mode="wrap")
    def _as_stated(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return _without(dump(self), *{"grid", "wavefront", "speed_m_s"} - self.model_fields_set)

    @property
    def states_grid(self) -> bool:
        return "grid" in self.model_fields_set


class ChannelSettings(Motion, Tolerances):
    """Departures from the paper's ideal channel, all off by default."""

    other_paths: bool = False
    direct_path: bool = False
    missing_paths: bool = False
    bounces: int = Field(1, ge=1, le=limits.BOUNCES)
    diffraction: bool = False
    scattering: float = Field(0, ge=0, le=1)
    rays: int = Field(20_000, ge=100, le=10_000_000)
    wavefront: Wavefront = "plane"
    clock_offset_s: float = Field(0, ge=-1e-3, le=1e-3)
    wall_error_m: float = Field(0, ge=0, le=5)
    wall_error_deg: float = Field(0, ge=0, le=10)
    parked_cars: int = Field(0, ge=0, le=100)
    receiver_error_m: float = Field(0, ge=0, le=5)
    receiver_error_deg: float = Field(0, ge=0, le=20)
    trials_a_map: int = Field(250, ge=1)  # that share one draw of those five
    drop_probability: float = Field(0, ge=0, lt=1)
    unforeseen_paths: int = Field(0, ge=0, le=limits.PATHS)
    sway_m: float = Field(0, ge=0, le=1)  # a walker's, to either side
    scan_interval_s: float = Field(0, ge=0, le=3600)  # with one, the trials of a map are a walk

    @property
    def moves(self) -> bool:
        return bool(self.speed_m_s or self.sway_m)

    @property
    def further_bounces(self) -> tuple[int, ...]:
        """The numbers of bounces of which the channel holds every path, foreseen or not."""
        return (0,) * self.direct_path + (1,) * self.other_paths + (*range(2, self.bounces + 1),)

    @property
    def has_wrong_map(self) -> bool:
        of_pose = self.receiver_error_m or self.receiver_error_deg
        return bool(self.wall_error_m or self.wall_error_deg or self.parked_cars or of_pose)

    @property
    def is_specular(self) -> bool:
        return not (self.diffraction or self.scattering)


class Setup(Settings):
    """Every table that a scenario, a pipeline or one of its cases may set."""

    radio: Radio = Radio()
    antenna: AntennaSettings = AntennaSettings()
    priors: PriorSettings = PriorSettings()
    plate: PlateSettings = PlateSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    channel: ChannelSettings = ChannelSettings()

    def under(self, *others: "Setup") -> "Setup":
        """These tables, with the keys that `others` state laid over them in turn."""
        setup = Setup(**{name: getattr(self, name) for name in Setup.model_fields})
        for other in others:
            setup = setup.updated(
                other.model_dump(include={*Setup.model_fields}, exclude_unset=True)
            )
        return setup


def _without(values: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Leave out defaults that would mean something else if they were read back as stated."""
    return {name: value for name, value in values.items() if name not in keys}
