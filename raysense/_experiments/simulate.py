"""Stage 3: the true paths of some trials, and the scans that a plate records of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._maths.geometry import Array, about, angles, direction, rotation
from raysense._maths.random import Stream, uniform_rows
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.scans import Scans
from raysense._model.settings import Setup
from raysense._model.walk import Walk
from raysense._scene.site import Site
from raysense._signal.antenna import as_heard
from raysense._signal.motion import Movement, radial_mirrors, random_departures, synthesize_moving
from raysense._signal.synthesis import (
    hardware_faults,
    mean_path_power,
    synthesize,
    unit_noise,
    with_noise,
)
from raysense._signal.synthetic import DELAY_BIN_S
from raysense._tracing.chunks import solver_paths, with_traced_mirrors

_UNFORESEEN_CONE = np.radians(60)  # about the facing, so that a tilted plate hears most of it


@dataclass(frozen=True)
class Solving:
    """The true site, for the paths that the image method does not find, and for motion."""

    site: Site
    exact: int  # the most bounces that the image method followed
    is_whole: bool  # whether it left nothing for Sionna's solver


@dataclass(frozen=True)
class Steps:
    """What the trials of a walk have besides."""

    times: Array  # (n,) s; NaN if the walk has none
    rates: Array  # (n, 2, 3) velocity and acceleration
    power: Array  # (n,) the SNR's numerator, which a scan that holds no path has too
    snr_db: Array  # (n,) in the place of the run's; NaN where that holds

    @classmethod
    def of(cls, walk: Walk, power: Array) -> "Steps":
        """Out of sight, the noise is as it is along the rest of the walk, as a rule."""
        unknown = np.full(len(walk), np.nan)
        times, snr_db = (unknown if one is None else one for one in (walk.times, walk.snr_db))
        usual = np.median(power[power > 0]) if power.any() else 1.0
        return cls(times, walk.rates(), np.where(power > 0, power, usual), snr_db)

    def __getitem__(self, rows: slice) -> "Steps":
        return Steps(*(cells[rows] for cells in vars(self).values()))


@dataclass(frozen=True)
class Trials:
    rows: range  # the trials' numbers, which address their random draws
    seed: int
    drawn: Paths
    transmitters: Array  # (n, 3) m; NaN without a scene
    foreseen: int  # how many leading columns belong to the priors
    setup: Setup
    solving: Solving | None = None
    steps: Steps | None = None

    def __getitem__(self, part: slice) -> "Trials":
        arrays = self.drawn[part], self.transmitters[part]
        steps = self.steps and self.steps[part]
        return Trials(
            self.rows[part], self.seed, *arrays, self.foreseen, self.setup, self.solving, steps
        )


class Simulation:
    """Every method and SNR sees these same paths, the same noise and the same hardware faults."""

    def __init__(self, trials: Trials, traced: tuple[Paths, Array | None] | None = None) -> None:
        self.trials, self.layout = trials, Layout.of(trials.setup.radio)
        self.spherical = trials.setup.channel.wavefront == "spherical"
        self.paths, self._mirrors = traced or _traced(trials, self.layout)
        self.truth = self.paths[:, : trials.foreseen]
        self._faults = hardware_faults(self.layout, trials.setup.channel, trials.rows, trials.seed)
        self._signals: dict[object, Array] = {}
        self._latest: dict[object, tuple[float, Scans]] = {}  # with its SNR

    def __getitem__(self, part: slice) -> "Simulation":
        mirrors = None if self._mirrors is None else self._mirrors[part]
        return Simulation(self.trials[part], (self.paths[part], mirrors))

    def heard(self, plate: Array) -> Paths:
        """All paths, with the gains that the antenna on this plate gives them."""
        return as_heard(self.paths, self.trials.setup.antenna, plate)

    def noise_power(self, snr_db: float) -> Array:
        """The SNR is the ideal antenna's, so that what a plate or a pattern loses shows."""
        steps, budget = self.trials.steps, self.trials.setup.radio.noise_power
        noise = np.full(len(self.paths), budget) if budget else self.power * 10 ** (-snr_db / 10)
        if steps is None:
            return noise
        return np.where(np.isnan(steps.snr_db), noise, self.power * 10 ** (-steps.snr_db / 10))

    @cached_property
    def power(self) -> Array:
        """The SNR's numerator (n,)."""
        steps = self.trials.steps
        return steps.power if steps else mean_path_power(self.paths, self.trials.foreseen)

    def scans(self, orientation: Array, snr_db: float, only: int | None = None) -> Scans:
        """What a method is given of all paths, or `only` of that one."""
        key = tuple(orientation), only
        if key not in self._latest or self._latest[key][0] != snr_db:
            self._latest[key] = snr_db, self.recorded(orientation, snr_db, only).in_phase()
        return self._latest[key][1]

    def recorded(self, orientation: Array, snr_db: float, only: int | None = None) -> Scans:
        """The same as the receiver records it, beside its reference antenna if it has one."""
        key, power, reference = (tuple(orientation), only), self.noise_power(snr_db), None
        if self.trials.setup.radio.reference:
            noise = unit_noise(self.layout, self.trials.rows, self.trials.seed, Stream.REFERENCE)
            reference = with_noise(self._signal(*key, is_fixed=True), noise, power)
        samples = with_noise(self._signal(*key), self._noise, power)
        return Scans(samples, self.layout, orientation, power, not self.spherical, reference)

    @cached_property
    def movement(self) -> Movement:
        trials, rates = self.trials, self.trials.steps.rates if self.trials.steps else None
        return Movement.drawn(self.layout, trials.setup.channel, trials.rows, trials.seed, rates)

    @cached_property
    def dopplers(self) -> Array:
        """(n, P) Hz, without the oscillator's offset."""
        if self._mirrors is None:
            return np.zeros(self.paths.gain.shape)
        return self.movement.dopplers(self.paths, self._mirrors, self.layout.wavelength)

    def _signal(
        self, orientation: tuple[float, ...], only: int | None, is_fixed: bool = False
    ) -> Array:
        if (key := (orientation, only, is_fixed)) not in self._signals:
            (displacement, factor), plate = self._faults, rotation(orientation)
            if is_fixed:  # at the plate's reference point
                displacement, factor = np.tile(-self.layout.points, (len(self.paths), 1, 1)), None
            channel = self.trials.setup.channel
            own = slice(None) if only is None else slice(only, only + 1)
            paths = self.heard(plate)[:, own]
            given = plate, self.layout, self.spherical, displacement
            if self._mirrors is not None:
                samples = synthesize_moving(
                    paths, self._mirrors[:, own], self.movement.travel, *given
                )
            else:
                samples = synthesize(paths, *given)
            if channel.frequency_offset_hz or not channel.coherent:
                samples *= np.exp(1j * self.movement.phases)[..., None]
            self._signals[key] = samples if factor is None else samples * factor
        return self._signals[key]

    @cached_property
    def _noise(self) -> Array:
        return unit_noise(self.layout, self.trials.rows, self.trials.seed)


def _traced(trials: Trials, layout: Layout) -> tuple[Paths, Array | None]:
    """All paths; and their mirrors, if the transmitter moves during a scan.

    Without a scene to tell, each path leaves the transmitter in a random direction.
    """
    paths, solved = _with_solver_paths(trials)
    paths, first = _with_surprises(paths, trials), trials.drawn.gain.shape[1]
    is_walking = trials.steps and trials.steps.rates.any()
    if layout.times is None or not (trials.setup.channel.moves or is_walking):
        return paths, None
    departures = random_departures(paths.gain.shape, trials.rows, trials.seed)
    departures[:, first : first + solved.shape[1]] = solved
    mirrors = radial_mirrors(paths, departures)
    if job := trials.solving:
        mirrors = with_traced_mirrors(mirrors, paths, job.site, trials.transmitters, job.exact)
    return paths, mirrors


def _with_solver_paths(trials: Trials) -> tuple[Paths, Array]:
    """All paths, and the ways in which the solver's leave the transmitter."""
    if (job := trials.solving) is None or job.is_whole:
        return trials.drawn, np.zeros((len(trials.drawn), 0, 3))
    further, departures = solver_paths(
        job.site, trials.transmitters, trials.setup.channel, job.exact, trials.seed
    )
    return trials.drawn.beside(further), departures


def _with_surprises(paths: Paths, trials: Trials) -> Paths:
    """Drop foreseen paths at random, though never all, and add paths that no prior foresees."""
    channel = trials.setup.channel
    count = trials.foreseen
    extra = trials.setup.channel.unforeseen_paths
    if not (channel.drop_probability or extra):
        return paths
    uniform = uniform_rows(trials.seed, Stream.SURPRISES, trials.rows, count + 4 * extra)
    luck = np.where(paths.present[:, :count], uniform[:, :count], -1)
    gain = paths.gain.copy()
    gain[:, :count] *= (luck >= channel.drop_probability) | (
        luck == luck.max(axis=1, keepdims=True)
    )
    paths = replace(paths, gain=gain, gain_h=paths.gain_h * (gain != 0))

    # Uniform in a cone ahead, of the mean power, and within a delay bin of the first path.
    height, turn, lateness, phase = uniform[:, count:].reshape(len(paths), 4, extra).swapaxes(0, 1)
    off_axis = np.arccos(1 - height * (1 - np.cos(_UNFORESEEN_CONE)))
    zenith, azimuth = angles(direction(off_axis, 2 * np.pi * turn) @ about(0, -np.pi / 2).T)
    first = np.where(paths.present, paths.delay, np.inf).min(axis=1, keepdims=True)
    first = np.nan_to_num(first, posinf=0)
    gain = np.sqrt(mean_path_power(paths, count))[:, None] * np.exp(2j * np.pi * phase)
    return paths.beside(Paths(zenith, azimuth, first + DELAY_BIN_S * lateness, gain))
