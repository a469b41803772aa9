"""Newtonized OMP on one scan, in angle and delay jointly, without priors."""

import numpy as np

from raysense._estimators.gridless.detect import Search, delay_spectra, strongest
from raysense._estimators.gridless.fit import (
    Fit,
    Scan,
    descend,
    evaluate,
    noise_level,
    with_path,
    without_path,
)
from raysense._geometry import Array
from raysense._jit import kernel
from raysense._model.layout import Sampling

_CYCLES = 3


@kernel
def pursue(
    sampling: Sampling, search: Search, scan: Scan, least: int, most: int
) -> tuple[Fit, float]:
    """The fit, and the energy of the peak that it leaves.

    Paths are added `least` times, and then while they are significant. While a significant peak
    is left, each path in turn is taken out and detected afresh.
    """
    fit = evaluate(sampling, scan, np.zeros((0, 3)))
    while len(fit.paths) < most:
        more = _extended(sampling, search, scan, fit)
        gained = (fit.residual - more.residual) / noise_level(scan, more)
        if len(fit.paths) >= least and gained < search.threshold:
            break
        fit = more
    cycle = 0
    while True:
        peak, before = (
            strongest(search, delay_spectra(sampling, search, scan, fit))[3],
            fit.residual,
        )
        if cycle == _CYCLES or peak < search.threshold * noise_level(scan, fit):
            return fit, peak
        for i in range(len(fit.paths) - 1, -1, -1):
            rest = evaluate(sampling, scan, without_path(fit.paths, i))
            again = _extended(sampling, search, scan, rest)
            if again.residual < fit.residual - noise_level(scan, fit):
                fit = again
        if fit.residual == before:
            return fit, peak
        cycle += 1


@kernel
def _extended(sampling: Sampling, search: Search, scan: Scan, fit: Fit) -> Fit:
    """Add the strongest path and fit all again, moving any impossible direction to its alias."""
    u, v, delay, _ = strongest(search, delay_spectra(sampling, search, scan, fit))
    more = descend(sampling, scan, with_path(fit.paths, u, v, delay), np.inf)
    paths: Array = more.paths.copy()
    aliased = False
    for i in range(len(paths)):
        for axis in range(2):
            if abs(paths[i, axis]) > max(search.aliases[axis] / 2, 1.0):
                paths[i, axis] -= np.sign(paths[i, axis]) * search.aliases[axis]
                aliased = True
    return descend(sampling, scan, paths, np.inf) if aliased else more
