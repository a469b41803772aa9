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
class Trials:
    rows: range  # the trials' numbers, which address their random draws
    seed: int
    drawn: Paths
    transmitters: Array  # (n, 3) m; NaN without a scene
    foreseen: int  # how many leading columns belong to the priors
    setup: Setup
    solving: Solving | None = None


class Simulation:
    """Every method and SNR sees these same paths, the same noise and the same hardware faults."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.layout = trials, Layout.of(trials.setup.radio)
        self.spherical = trials.setup.channel.wavefront == "spherical"
        paths, self._departures = _with_solver_paths(trials)
        self.paths = _with_surprises(paths, trials)
        self.truth = self.paths[:, : trials.foreseen]
        self._faults = hardware_faults(self.layout, trials.setup.channel, trials.rows, trials.seed)
        self._signals: dict[object, Array] = {}
        self._latest: dict[object, tuple[float, Scans]] = {}  # with its SNR

    def heard(self, plate: Array) -> Paths:
        """All paths, with the gains that the antenna on this plate gives them."""
        return as_heard(self.paths, self.trials.setup.antenna, plate)

    def noise_power(self, snr_db: float) -> Array:
        """The SNR is the ideal antenna's, so that what a plate or a pattern loses shows."""
        return mean_path_power(self.paths, self.trials.foreseen) * 10 ** (-snr_db / 10)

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
        return Movement.drawn(
            self.layout, self.trials.setup.channel, self.trials.rows, self.trials.seed
        )

    @cached_property
    def dopplers(self) -> Array:
        """(n, P) Hz, without the oscillator's offset."""
        if not self.trials.setup.channel.moves:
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
            if channel.moves:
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
    def _mirrors(self) -> Array:
        """Without a scene to tell, each path leaves the transmitter in a random direction."""
        trials, first = self.trials, self.trials.drawn.gain.shape[1]
        departures = random_departures(self.paths.gain.shape, trials.rows, trials.seed)
        departures[:, first : first + self._departures.shape[1]] = self._departures
        mirrors = radial_mirrors(self.paths, departures)
        if (job := trials.solving) is None:
            return mirrors
        return with_traced_mirrors(mirrors, self.paths, job.site, trials.transmitters, job.exact)

    @cached_property
    def _noise(self) -> Array:
        return unit_noise(self.layout, self.trials.rows, self.trials.seed)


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
    gain = np.sqrt(mean_path_power(paths, count))[:, None] * np.exp(2j * np.pi * phase)
    return paths.beside(Paths(zenith, azimuth, first + DELAY_BIN_S * lateness, gain))
