"""The gridless estimators: `refined`, and the baseline `nomp`."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.belief import USUAL, Belief
from raysense._estimators.gridless.detect import Detector, Residual
from raysense._estimators.gridless.fit import Fit, Scan
from raysense._estimators.gridless.frame import Frame
from raysense._estimators.gridless.ghosts import without_ghosts
from raysense._estimators.gridless.local_search import Search
from raysense._estimators.gridless.moves import Moves
from raysense._estimators.gridless.nomp import pursue
from raysense._estimators.gridless.results import Result, estimates_of, one_for_each_prior
from raysense._estimators.gridless.screen import settled
from raysense._estimators.gridless.uncertainty import covariances, white_covariances
from raysense._estimators.paper.map_rule import pair_by_priors
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, heading_of
from raysense._model.estimates import Estimates
from raysense._model.priors import NO_PRIORS, Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._signal.gram import PER_PATH

FAR = 2 * USUAL
"""The squared distance from its prior, about 7σ, past which a named path raises the flag."""

_CHANCE = 4.5  # standard deviations by which the residual may exceed a known noise power
_MAP_RESOLVES = 3  # stops a scan that MUSIC needs for each path, to give a start worth having


def estimate_refined(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """The most probable paths, however many the scan holds. On two lines it starts from `map`'s."""
    fitter = Fitter.of(scans, priors, settings)
    return fitter.estimates(fitter.refine(starts_for(fitter)))


def starts_for(fitter: "Fitter") -> Array:
    """`map`'s paths (n, L, 3) in the fit's frame, or none where it has nothing to offer."""
    scans, frame, lines = fitter.scans, fitter.detector.frame, fitter.scans.layout.lines
    crossed = lines and lines.is_uniform and frame.arms is not None
    if not (lines and crossed and 0 < _MAP_RESOLVES * len(fitter.priors) <= lines.per_scan):
        return np.zeros((len(scans), 0, 3))
    u, v, delay = pair_by_priors(scans, fitter.priors)
    early = heading_of(u, v) @ frame.origin / SPEED_OF_LIGHT
    return np.dstack([u, v, np.nan_to_num(delay) - early])


def estimate_nomp(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """Newtonized OMP in angle and delay jointly. Priors give only the count and the names."""
    fitter = Fitter.of(scans, priors, settings)
    return fitter.estimates([fitter.pursue(n) for n in range(len(scans))])


@dataclass(frozen=True)
class Fitter:
    """What a batch of scans share."""

    scans: Scans
    priors: Priors
    settings: EstimatorSettings
    detector: Detector
    moves: Moves
    belief: Belief
    most: int

    @classmethod
    def of(cls, scans: Scans, priors: Priors, settings: EstimatorSettings) -> "Fitter":
        detector = Detector.of(Frame.of(scans.layout), settings)
        belief = Belief.of(priors, scans.plate, detector, settings.paths == "priors")
        most = max(min(settings.max_paths, scans.samples[0].size // PER_PATH), len(priors), 1)
        return cls(scans, priors, settings, detector, Moves(detector.frame), belief, most)

    def without_priors(self) -> "Fitter":
        belief = Belief.of(NO_PRIORS, self.scans.plate, self.detector, all_present=False)
        return replace(self, priors=NO_PRIORS, belief=belief)

    def scan(self, n: int) -> Scan:
        sampling = self.detector.frame.layout.sampling(self.settings.wavefront == "spherical")
        known = self.scans.noise_power
        return Scan.of(sampling, self.scans.samples[n], 0.0 if known is None else known[n])

    def refine(self, starts: Array) -> list[Result]:
        scans = list(map(self.scan, range(len(starts))))
        fits = list(map(Scan.descend, scans, starts))
        plain, white = np.zeros(len(fits), dtype=bool), np.zeros(len(fits))
        if starts.size and self.settings.is_flawless:
            plain, white = settled(self.detector, self.moves, self.belief, scans, fits)
        return [
            self._plain(scan, fit, noise) if is_plain else self.searched(scan, fit.paths)
            for scan, fit, noise, is_plain in zip(scans, fits, white, plain, strict=True)
        ]

    def pursue(self, n: int) -> Result:
        least, scan = len(self.priors) * self.belief.all_present, self.scan(n)
        return self._result(
            scan, pursue(self.detector, self.moves, scan, least, least or self.most)
        )

    def estimates(self, results: list[Result]) -> Estimates:
        """In the receiver's frame; with `all_present`, one for each prior."""
        spherical = self.settings.wavefront == "spherical"
        found = estimates_of(
            results, self.detector.frame, self.scans.layout, self.belief, spherical
        )
        return one_for_each_prior(found, self.priors) if self.belief.all_present else found

    def _plain(self, scan: Scan, fit: Fit, white: float) -> Result:
        noise, too_much = self.noise(scan, fit, white)
        spread, names = white_covariances(fit, noise), np.arange(len(fit.paths))
        return Result(
            fit.paths, fit.gains, spread, names, too_much, 1 - fit.residual / scan.energy, False
        )

    def searched(self, scan: Scan, start: Array) -> Result:
        search = Search(self.detector, self.moves, self.belief, scan, self.most)
        found = search.best(start)
        result = self._result(scan, without_ghosts(search, found))
        # If most of those that filled the fit were ghosts, more room would only admit further ones.
        was_full = len(found.fit.paths) >= self.most and found.has_peak
        return replace(result, at_limit=was_full and 2 * len(result.paths) > self.most)

    def _result(self, scan: Scan, found: Residual) -> Result:
        fit, (noise, too_much) = found.fit, self.noise(scan, found.fit, found.white)
        is_coloured = (found.excess > 2 * self.detector.stated * found.signal[found.bins]).any()
        spread = covariances(scan, found, noise, self.settings)
        names, away = self.belief.names(fit, spread, self.scans.layout.period)
        return Result(
            fit.paths,
            fit.gains,
            spread,
            names,
            bool(too_much or is_coloured or found.has_peak or (away > FAR).any()),
            1 - fit.residual / scan.energy,
            len(fit.paths) >= self.most and found.has_peak,
        )

    def noise(self, scan: Scan, fit: Fit, white: float) -> tuple[float, bool]:
        """The white noise to state errors by, and whether more is left than is known of."""
        if self.scans.noise_power is None:
            return white, False
        freedom = max(scan.parts.size - PER_PATH * len(fit.paths), 2) / 2
        allowed = scan.noise + self.detector.stated * scan.energy / (scan.parts.size / 2)
        chance = 1 + _CHANCE / freedom**0.5
        return (
            scan.noise if white < scan.noise * chance else white,
            fit.residual / freedom > allowed * chance,
        )
