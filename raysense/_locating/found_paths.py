"""A scan's paths, found without the scene, which every place is then asked to explain."""

import numpy as np

from raysense._fit.model import Model
from raysense._fit.optimiser import Fit
from raysense._search.calibration import calibrated, echoes
from raysense._search.residual import Residual
from raysense._search.search import Search

_CALIBRATING = (1, 8)  # paths, after so many of which the response is fitted again
_RINGING = 4  # bins; without the scene, a longer response would swallow the floor's echo
_SAMPLES_A_PATH = 10  # independent ones; a path takes two and a half
_FLOOR = 0.5  # of the noise at which the strongest peak that is left would be just significant


def calibrated_paths(raw: Search, first: Model, count: int) -> tuple[Search, Fit]:
    """The search of the equalised scan, and up to so many distinct paths in it.

    In a room there are always more. The search takes those for noise, since a place would
    otherwise win by happening upon one of them.
    """
    samples = raw.detector.independent * raw.observation.samples.size
    search, now, count = raw, raw.fit(first), min(count, int(samples / _SAMPLES_A_PATH))
    for most in _CALIBRATING:
        search, now = calibrated(
            raw, _distinct(search, search.grow(now, min(most, count))), _RINGING
        )
    now = search.fit(search.grow(now, count).fit.model)
    if now.is_significant(peak := now.search(capped=False)[0]):
        search = search.with_noise(_FLOOR * peak.energy / search.detector.threshold)
    if not now.shows_noise:
        search = search.with_noise(now.white / search.detector.independent)
    return search, _distinct(search, now) if search.response else _significant(search, now)


def _distinct(search: Search, now: Residual) -> Fit:
    """The significant paths that are not another's ringing."""
    if (is_echo := echoes(now)).any():
        now = search.fit(now.fit.model.kept(~is_echo), rough=True)
    return _significant(search, now)


def _significant(search: Search, now: Residual) -> Fit:
    model = search.prune(now, np.full(len(now.fit), search.detector.threshold), capped=False)
    return search.fit(model, rough=True).fit if 0 < len(model) < len(now.fit) else now.fit
