"""The priors that a placement would give, from a few transmitters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._base.errors import InputError
from raysense._maths.geometry import Array, wrap
from raysense._model.priors import Priors, select
from raysense._priors.gaussian_fit import distribution_gaps, fit_gaussians
from raysense._priors.identity import candidates, choose_walls, gather
from raysense._tracing.geometry_tracer import Arrivals

_FEWEST = 10  # realisations; fewer give no spread worth judging


@dataclass(frozen=True)
class Preview:
    priors: Priors  # by rising azimuth
    delay: Array  # (L,) s, the means
    yield_: float
    gap: float  # the worst Gaussian's distance from its samples, less what chance explains


def most_yield(paths: Arrivals, transmitters: int, count: int) -> float:
    """A quick bound on the yield of any `count` walls."""
    reach = np.sort(np.unique(paths["facade"][paths["is_wall"]], return_counts=True)[1])
    return min(reach[-count] / transmitters, 1) if len(reach) >= count else 0.0


def preview_priors(found: Arrivals, transmitters: int, facing: float, count: int) -> Preview | None:
    """None if too few transmitters see `count` walls."""
    columns = {
        "azimuth_deg": wrap(found["azimuth_deg"] - np.degrees(facing) + 90, 360),
        "facade": found["facade"].astype(str),
        "surface": np.where(found["is_wall"], "wall", "ground"),
    }
    paths = pd.DataFrame(found | columns | {"gain_re": 1.0, "gain_im": 0.0})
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
