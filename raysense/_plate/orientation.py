"""From priors to a plate, by either criterion."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from raysense._geometry import Array
from raysense._plate.design import best_separation, infeasible, rounded_up, safest_plate
from raysense._plate.moments import Moments
from raysense._plate.objective import separation
from raysense._priors.realizations import Realizations
from raysense._priors.table import Priors
from raysense._random import Stream
from raysense._settings import PlateSettings, Radio


@dataclass(frozen=True)
class Plate:
    """A plate's orientation (α, β, γ), the paper's objective f there, and the ε that it meets."""

    orientation_deg: tuple[float, float, float]
    objective: float
    epsilon: float


@threadpool_limits.wrap(1)  # threads would change the last digits, and so the keys of saved work
def design_plate(
    priors: Priors,
    settings: PlateSettings,
    radio: Radio,
    seed: int,
    origin: str,
    traced: Realizations | None = None,
    relax: bool = False,
) -> Plate:
    """Orient the plate. If ε is infeasible, `relax` takes the smallest that is not."""
    orientation, epsilon = np.zeros(3), settings.epsilon
    if settings.criterion != "none":
        safest, smallest, blamed = safest_plate(priors)
        if smallest > epsilon:
            if not relax or smallest >= 1:
                raise infeasible(origin, epsilon, smallest, blamed)
            epsilon = rounded_up(smallest)
        orientation = best_separation(priors, epsilon, settings.starts, seed, safest)
    if settings.criterion == "crb":
        orientation = _most_precise(priors, radio, epsilon, seed, traced, orientation)
    alpha, beta, gamma = (np.degrees(orientation) + 0.0).tolist()
    value, _ = separation(Moments.of(priors._gaussians).project(orientation))
    return Plate((alpha, beta, gamma), value, epsilon)


def _most_precise(
    priors: Priors,
    radio: Radio,
    epsilon: float,
    seed: int,
    traced: Realizations | None,
    paper: Array,
) -> Array:
    from raysense._plate.precision import SAMPLES, best_precision
    from raysense._priors.synthetic import draw_synthetic
    from raysense._scan.layout import Layout

    paths = traced or draw_synthetic(priors, range(SAMPLES), radio.carrier_hz, seed, Stream.PRIORS)
    return best_precision(priors, paths, Layout.of(radio), epsilon, [paper, np.zeros(3)])
