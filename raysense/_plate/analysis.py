"""How well a plate serves the priors: sampled probabilities beside the paper's bounds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._maths.geometry import Array, direction, rotation
from raysense._maths.random import Stream
from raysense._model.priors import Priors
from raysense._model.settings import Radio
from raysense._plate.moments import Moments
from raysense._plate.objective import behind_bounds, cantelli, gaps, pairs
from raysense._signal.synthetic import draw_synthetic

_DRAWS = 100_000  # which give a probability of 1% to within 3% of itself


@dataclass(frozen=True)
class Analysis:
    order_reversal: pd.DataFrame  # path_a, path_b, axis, probability, bound
    front_side: pd.DataFrame  # path, probability (of arriving on the wrong side), bound
    smallest_m: int | None  # Corollary 1 at the mean angles; None if two projections coincide
    positions: int  # the radio's M
    draws: int
    resolved_share: float  # of realisations for which the radio's M meets Corollary 1


def analyse(priors: Priors, orientation: Array, radio: Radio, seed: int) -> Analysis:
    plate = rotation(orientation)
    projections = Moments.of(priors, radio.both_sides).project(orientation)
    paths = draw_synthetic(priors, range(_DRAWS), radio.carrier_hz, seed, Stream.STATISTICS)
    sampled = direction(paths.zenith, paths.azimuth) @ plate
    number, (i, j) = priors.path, pairs(len(priors))
    gap, variance = gaps(projections)
    reversed_order = (sampled[:, i, ::2] - sampled[:, j, ::2]) * gap <= 0
    reversal = {
        "path_a": np.repeat(number[i], 2),
        "path_b": np.repeat(number[j], 2),
        "axis": ["X", "Z"] * len(i),
        "probability": reversed_order.mean(axis=0).ravel(),
        "bound": cantelli(gap, variance).ravel(),
    }
    at_means = direction(priors.zenith_mean, priors.azimuth_mean) @ plate
    side = np.sign(at_means[:, 1]) if radio.both_sides else 1
    behind = {
        "path": number,
        "probability": (side * sampled[..., 1] <= 0).mean(axis=0),
        "bound": behind_bounds(projections),
    }
    needed = positions_needed(at_means, radio.step_wavelengths)
    return Analysis(
        pd.DataFrame(reversal),
        pd.DataFrame(behind),
        int(needed) if needed < 1e9 else None,
        radio.positions,
        _DRAWS,
        float((positions_needed(sampled, radio.step_wavelengths) <= radio.positions).mean()),
    )


def positions_needed(directions: Array, step_wavelengths: float) -> Array:
    """Corollary 1's smallest M for plate-frame directions (..., L, 3)."""
    i, j = pairs(directions.shape[-2])
    least = np.abs(directions[..., i, ::2] - directions[..., j, ::2]).min(axis=(-2, -1), initial=2)
    return np.ceil(1 / np.maximum(step_wavelengths * least, 1e-12))
