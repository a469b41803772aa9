"""The priors that a placement would give, from a few transmitters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._errors import InputError
from raysense._geometry import Array, wrap
from raysense._model.priors import Priors, select
from raysense._priors.gaussian_fit import distribution_gaps, fit_gaussians
from raysense._priors.identity import candidates, choose_walls, gather

_FEWEST = 10


@dataclass(frozen=True)
class Preview:
    priors: Priors  # by rising azimuth
    delay: Array  # (L,) s, the means
    yield_: float
    gap: float  # the worst Gaussian's distance from its samples, less what chance explains


def preview_priors(
    paths: pd.DataFrame, transmitters: int, facing: float, count: int
) -> Preview | None:
    """From a `GeometryTracer`'s paths; None if too few transmitters see `count` walls."""
    azimuth = wrap(paths["azimuth_deg"].to_numpy() - np.degrees(facing) + 90, 360)
    paths = paths.assign(azimuth_deg=azimuth, gain_re=1.0, gain_im=0.0)
    try:
        realizations, _ = gather(
            paths, choose_walls(paths[candidates(paths)], count, "", quiet=True)
        )
    except InputError:
        return None
    if len(realizations) < _FEWEST:
        return None
    priors = fit_gaussians(realizations)
    order = np.argsort(priors.azimuth_mean)
    return Preview(
        select(priors, order),
        realizations.delay.mean(axis=0)[order],
        len(realizations) / transmitters,
        distribution_gaps(realizations, priors).max() - 0.5 / np.sqrt(len(realizations)),
    )
