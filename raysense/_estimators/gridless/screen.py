"""The scans of a batch in which the first fit leaves nothing to search for.

That is most scans of a clean channel, and the search's own bookkeeping would cost them more than
the fit does. A scan that fails here loses nothing, since it is searched in full.
"""

from collections.abc import Sequence

import numpy as np

from raysense._estimators.gridless.belief import USUAL, Belief
from raysense._estimators.gridless.detect import Detector, most_of_white
from raysense._estimators.gridless.fit import Fit, Scan
from raysense._estimators.gridless.moves import Moves
from raysense._estimators.gridless.spectra import delay_profile, direction_spectrum
from raysense._maths.geometry import Array

_FAINT = 0.8  # of the threshold, under which the strongest peak must stay on the coarse grid


def settled(
    detector: Detector, moves: Moves, belief: Belief, scans: Sequence[Scan], fits: Sequence[Fit]
) -> tuple[Array, Array]:
    """Mask of the fits with one sure path a prior, in order, and white noise left; its power."""
    paths, gains, needed = (
        np.array([getattr(fit, f) for fit in fits]) for f in ("paths", "gains", "needed")
    )
    size, (stops, frequencies) = paths.shape[1], detector.frame.layout.shape
    freedom, own = max(stops * frequencies - 2.5 * size, 1), np.arange(size)
    white = np.array(
        [max(scan.noise, fit.residual / freedom) for scan, fit in zip(scans, fits, strict=True)]
    )
    bar = detector.thresholds.white * white

    def distances(rows: Array) -> Array:
        return belief.distances(rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:-1], size)

    away = distances(paths)
    plain = ((away.argmin(axis=2) == own) & (away[:, own, own] < USUAL)).all(axis=1)
    rival = distances(moves.crossed(paths)).min(axis=3) < USUAL
    plain &= moves.offer_nothing(paths, gains, needed, white, bar, rival)
    for n in np.flatnonzero(plain).tolist():
        left = scans[n].left(fits[n])
        profile = delay_profile(detector.delays, left)
        d = profile.argmax()
        offset, delay = scans[n].sampling.offset, d * detector.delays.step
        plain[n] = (
            profile[d] <= most_of_white(stops) * white[n]
            and direction_spectrum(detector.directions, offset, left, delay).max() < _FAINT * bar[n]
        )
    return plain, white
