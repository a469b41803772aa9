"""A scan calibrated by its own paths: the instrument's response is what they all share."""

import numpy as np

from raysense._fit.optimiser import Fit, evaluate
from raysense._fit.response import Response
from raysense._maths.geometry import Array, wrap
from raysense._search.residual import Residual
from raysense._search.search import Search

LONGEST_RINGING = 16
"""In bins of delay. A later echo is a path."""

_SAME_WAY = 0.25  # beamwidths
_NEXT_BINS = (
    2.5  # of delay, between the paths that ringing makes of one; a wall's echo stands alone
)
_SAME_BIN = 0.3  # nearer than this, two paths are a wall's and its ground bounce's
_FADED = 0.3  # of its amplitude, under which ringing has fallen by then
_ROUNDS = 3


def echoes(now: Residual, within: float = _NEXT_BINS, under: float = 1) -> Array:
    """Mask (L,) of the paths that lie `within` so many bins of another from their direction.

    Their amplitude is `under` this share of the other's.
    """
    aperture, paths, size = now.detector.aperture, now.fit.paths, np.abs(now.fit.gains)
    layout, beams = aperture.layout, paths[:, :2] @ aperture.basis.T / aperture.beamwidths
    bins = np.abs(wrap(paths[:, None, 2] - paths[:, 2], layout.period)) * np.ptp(layout.frequencies)
    is_along = np.abs(beams[:, None] - beams).max(axis=2, initial=0) < _SAME_WAY
    return np.asarray((is_along & (bins < within) & (size[:, None] < under * size)).any(axis=1))


def without_ringing(raw: Search, found: Residual) -> tuple[Search, Residual] | None:
    """As `calibrated`, if the fit has echoes and one response explains the scan as well as they."""
    is_echo = echoes(found)
    if not (is_echo & ~echoes(found, _SAME_BIN)).any():
        return None
    search, now = without_echoes(raw, found)
    if search.response and _trains(now).any():
        search, now = without_echoes(raw, now)
    if search.response is None:
        return None
    left = now.fit.left * search.response.by_stop * search.response.by_frequency
    saved = raw.detector.threshold * found.final_levels[is_echo].sum()
    return (search, now) if np.vdot(left, left).real < found.fit.residual + saved else None


def without_echoes(raw: Search, now: Residual) -> tuple[Search, Residual]:
    """As `calibrated`, from the paths that are not another's ringing."""
    return calibrated(raw, evaluate(now.fit.observation, now.fit.model.kept(~_trains(now))))


def _trains(now: Residual) -> Array:
    return np.asarray(echoes(now, 2 * _NEXT_BINS) | echoes(now, LONGEST_RINGING, _FADED))


def calibrated(raw: Search, fit: Fit, longest: int = LONGEST_RINGING) -> tuple[Search, Residual]:
    """The search of the equalised scan, and the fit there. It is `raw` for an ideal instrument.

    The response and the paths are fitted by turns, from a `fit` of any earlier equalisation.
    """
    search, now = raw, raw.examine(fit)
    for turn in range(_ROUNDS if len(fit) else 0):
        model, power = now.fit.observation.samples - now.fit.left, np.abs(now.fit.gains) ** 2
        noise = power @ now.noise_at(now.fit.model.rays.delays[:, 0]) / power.sum()
        noise /= raw.detector.independent if turn else len(model)  # at first it may be the response
        response = Response.of(raw.observation, model, max(noise, now.white), longest)
        if response is None:
            return raw, raw.examine(evaluate(raw.observation, fit.model))
        search = Search(response.equalised(raw.observation, model), raw.detector, response)
        now = search.fit(now.fit.model, now.level, rough=True)
    return search, now
