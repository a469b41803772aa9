"""Newtonized OMP on one scan, in angle and delay jointly, without priors."""

import numpy as np

from raysense._estimators.gridless.detect import Detector, Residual
from raysense._estimators.gridless.fit import NO_PATHS, Scan
from raysense._estimators.gridless.moves import Moves

_CYCLES = 3  # of detecting each path afresh; a bound on the work where a misfit never goes


def pursue(detector: Detector, moves: Moves, scan: Scan, least: int, most: int) -> Residual:
    """The fit, as what it leaves.

    Paths are added `least` times, and then while they are significant. While a significant peak
    is left, each path in turn is taken out and detected afresh.
    """

    def extended(now: Residual) -> Residual:
        """Add the peak and fit all again, moving any impossible direction to its alias."""
        fit = scan.descend(np.vstack([now.fit.paths, now.peak.path]))
        paths, outside = fit.paths.copy(), np.abs(fit.paths[:, :2]).max(axis=1) > 1
        for (i,), alias in moves.aliases(fit) if outside.any() else ():
            if outside[i] and np.abs(alias[0, :2]).max() < np.abs(paths[i, :2]).max():
                paths[i] = alias[0]
        return detector.examine(scan, scan.descend(paths) if (paths != fit.paths).any() else fit)

    now = detector.examine(scan, scan.evaluate(NO_PATHS))
    while len(now.fit.paths) < most:
        more = extended(now)
        bar = detector.thresholds.white * min(now.peak.level, more.levels()[-1])
        if len(now.fit.paths) >= least and now.fit.residual - more.fit.residual < bar:
            break
        now = more
    for _ in range(_CYCLES):
        before = now
        for i in reversed(range(len(now.fit.paths) if before.has_peak else 0)):
            again = extended(detector.examine(scan, scan.evaluate(np.delete(now.fit.paths, i, 0))))
            if again.fit.residual < now.fit.residual - now.white:
                now = again
        if now is before:
            break
    return now
