"""From priors to a plate, by either criterion."""

import numpy as np
from threadpoolctl import threadpool_limits

from raysense._base.errors import listing, warn
from raysense._maths.geometry import Array
from raysense._maths.random import Stream
from raysense._model.paths import Paths
from raysense._model.plate import Plate
from raysense._model.priors import Priors
from raysense._model.settings import Setup
from raysense._plate.design import best_separation, infeasible, rounded_up, safest_plate
from raysense._plate.moments import Moments
from raysense._plate.objective import behind_bounds, separation


@threadpool_limits.wrap(1)  # threads would change the last digits, and so the keys of saved work
def design_plate(
    priors: Priors,
    setup: Setup,
    seed: int,
    origin: str,
    traced: Paths | None = None,
    relax: bool = False,
) -> Plate:
    """Orient the plate. If ε is infeasible, `relax` takes the smallest that is not."""
    settings, moments = setup.plate, Moments.of(priors, setup.radio.both_sides)
    orientation, epsilon = np.zeros(3), settings.epsilon
    if settings.orientation_deg:
        return _given_plate(priors, moments, settings.orientation_deg, origin)
    if settings.is_designed:
        safest, smallest, blamed = safest_plate(moments)
        if smallest > epsilon:
            if not relax or smallest >= 1:
                raise infeasible(origin, epsilon, smallest, priors.path[blamed].tolist())
            epsilon = rounded_up(smallest)
        orientation = best_separation(moments, epsilon, settings.starts, seed, safest)
    if settings.criterion == "crb":
        orientation = _most_precise(priors, setup, epsilon, seed, traced, orientation)
    alpha, beta, gamma = (np.degrees(orientation) + 0.0).tolist()
    value, _ = separation(moments.project(orientation))
    return Plate((alpha, beta, gamma), value, epsilon)


def _given_plate(
    priors: Priors, moments: Moments, degrees: tuple[float, float, float], origin: str
) -> Plate:
    """The user's own plate, with the smallest ε that it meets."""
    projections = moments.project(np.radians(degrees))
    if (behind := projections.mean[:, 1] <= 0).any():
        warn(
            f"{origin}: plate.orientation_deg puts path {listing(map(str, priors.path[behind]))} "
            "behind the plate, where it is not received."
        )
    return Plate(degrees, separation(projections)[0], float(behind_bounds(projections).max()))


def _most_precise(
    priors: Priors,
    setup: Setup,
    epsilon: float,
    seed: int,
    traced: Paths | None,
    paper: Array,
) -> Array:
    from raysense._model.layout import Layout
    from raysense._plate.precision import SAMPLES, best_precision
    from raysense._signal.synthetic import draw_synthetic

    radio = setup.radio
    paths = traced or draw_synthetic(priors, range(SAMPLES), radio.carrier_hz, seed, Stream.PRIORS)
    moments = Moments.of(priors, radio.both_sides)
    return best_precision(
        moments, paths, Layout.of(radio), setup.antenna, epsilon, [paper, np.zeros(3)]
    )
