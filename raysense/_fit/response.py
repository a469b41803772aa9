"""What the instrument does to all paths alike: it rings over frequency, and each stop has a gain.

    samples(m, f) = g(m) · H(f) · Σ paths,    H(f) = 1 + Σ cₖ·exp(−j2πf·τₖ)

The taps cₖ fade with their delay, and the gains scatter about 1. How fast and how far is chosen by
the evidence, so an ideal instrument is left alone. The gains are real: a stop's phase cannot be
told from a path's direction, and counts as noise.
"""

from typing import NamedTuple

import numpy as np

from raysense._fit.observation import Observation
from raysense._maths.geometry import Array

_DECAYS = np.array([0.35, 0.7, 1.4, 2.8, 5.6])  # bins in which the taps' power falls by e
_RISE = 3  # times as fast, before the strongest tap
_POWERS = 10.0 ** np.arange(-4, 0.1)  # of the first tap, beside that one
_DEEPEST = 0.1  # of the mean power: a response that is weaker is not made up for in full
_WORTH = 10.0  # log-evidence; an ideal instrument gains it by chance in one scan of 20,000


class Response(NamedTuple):
    by_stop: Array  # (N, 1)
    by_frequency: Array  # (K,)

    @classmethod
    def of(cls, scan: Observation, model: Array, noise: float, longest: int) -> "Response | None":
        """That which best turns the `model`'s samples (N, K) into the scan's, if any is worth it.

        `noise` is the power of all else at the paths' delays. Taps end `longest` bins of delay on.
        """
        products, powers = model.conj() * scan.samples, np.abs(model) ** 2
        gains, shape = np.ones(len(model)), np.ones(model.shape[1])
        for _ in range(2):  # each leaks into the other, until that is known
            sums = gains @ products, gains**2 @ powers
            ringing = _ringing(scan.band.offset, *sums, noise, longest)
            shape = shape if ringing is None else ringing
            by_stop = _gains((products @ shape.conj()).real, powers @ np.abs(shape) ** 2, noise)
            if by_stop is None:
                return None if ringing is None else cls(gains[:, None], shape)
            gains = by_stop
        return cls(gains[:, None], shape)

    def equalised(self, scan: Observation, model: Array) -> Observation:
        """The scan as an ideal instrument gives it. Where this one is deaf, the model stands in."""
        response = self.by_stop * self.by_frequency
        power = np.abs(response) ** 2
        inverse = response.conj() / np.maximum(power, _DEEPEST * power.mean())
        samples = model + (scan.samples - response * model) * inverse
        return Observation.of(scan.band, samples, scan.known * float(np.mean(np.abs(inverse) ** 2)))


def _ringing(
    offsets: Array, products: Array, powers: Array, noise: float, longest: int
) -> Array | None:
    """H (K,), from each frequency's Σ conj(model)·sample and Σ |model|²."""
    if (reach := min(longest, len(offsets) // 4)) < 1:
        return None
    lags = np.arange(-reach, 2 * reach + 1) / 2
    taps = np.exp(-2j * np.pi * np.outer(offsets / np.ptp(offsets), lags))
    gram, pull = (taps.conj().T * powers) @ taps / noise, (products - powers) @ taps.conj() / noise
    spreads = np.exp(-np.maximum(lags, -_RISE * lags) / _DECAYS[:, None] / 2)
    values, vectors = np.linalg.eigh(spreads[:, :, None] * gram * spreads[:, None])
    pulls = np.vecmat(spreads * pull, vectors).conj()
    shrunk = _POWERS[:, None, None] / (1 + _POWERS[:, None, None] * values.clip(0))
    evidence = (shrunk * np.abs(pulls) ** 2 + np.log(shrunk / _POWERS[:, None, None])).sum(axis=2)
    power, decay = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence[power, decay] < _WORTH:
        return None
    weights = spreads[decay] * (vectors[decay] @ (shrunk[power, decay] * pulls[decay]))
    return np.asarray(1 + taps @ weights)


def _gains(products: Array, powers: Array, noise: float) -> Array | None:
    """g (N,), from each stop's Re Σ conj(model)·sample and Σ |model|²."""
    errors, variances = products / powers - 1, noise / (2 * powers)
    spread = max(np.mean(errors**2 - variances), 0)
    evidence = errors**2 / variances * spread / (spread + variances) - np.log1p(spread / variances)
    if evidence.sum() / 2 < _WORTH:
        return None
    return np.asarray(1 + errors * spread / (spread + variances)).clip(0)
