"""Newtonized OMP on one scan, in angle and delay jointly, without priors."""

import numpy as np

from raysense._estimators.gridless.local_search import LocalSearch
from raysense._fit.geometry import NO_PATHS
from raysense._fit.optimiser import evaluate, optimise
from raysense._search.residual import Residual

_CYCLES = 3  # of detecting each path afresh; a bound on the work where a misfit never goes


def pursue(local: LocalSearch, least: int, most: int) -> Residual:
    """The fit, as what it leaves.

    Paths are added one at a time: `least` of them, and then while they are significant. While a
    significant peak is left, each path in turn is taken out and detected afresh.
    """
    search = local.search

    def extended(now: Residual) -> Residual:
        """Add the peak and fit all again, moving any impossible direction to its alias."""
        fit = optimise(search.observation, search.with_paths(now.fit.model, [now.peaks[0].path]))
        paths = fit.paths.copy()
        for (i,), alias in local.moves.aliases(fit.paths):
            if max(np.abs(alias[0, :2]).max(), 1) < np.abs(paths[i, :2]).max():
                paths[i] = alias[0]
        return search.fit(local.model(paths)) if (paths != fit.paths).any() else search.examine(fit)

    now = search.fit(local.model(NO_PATHS))
    while len(now.fit) < most:
        more = extended(now)
        bar = search.detector.threshold * min(now.peaks[0].level, more.levels[-1])
        if len(now.fit) >= least and now.fit.residual - more.fit.residual < bar:
            break
        now = more
    for _ in range(_CYCLES):
        before = now
        for i in reversed(range(len(now.fit) if before.has_peak else 0)):
            rest = now.fit.model.kept(np.arange(len(now.fit)) != i)
            again = extended(search.examine(evaluate(search.observation, rest)))
            if again.fit.residual < now.fit.residual - now.white:
                now = again
        if now is before:
            break
    return now
