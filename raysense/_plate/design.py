"""Problem P1: multi-start SQP for the plate's orientation, under the front-side constraint."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from raysense._base.errors import InputError, listing
from raysense._maths.geometry import Array, about, orientation_of, rotation
from raysense._maths.random import Stream, generator
from raysense._plate.moments import Moments, Projections
from raysense._plate.objective import cantelli, front_side, separation

_SLACK = 1e-9  # by which SLSQP may miss a constraint


def safest_plate(moments: Moments) -> tuple[Array, float, Array]:
    """The plate that allows the smallest ε, that ε, and a mask of the paths that hold it there.

    The ε is 1 if no plate has every mean direction in front.
    """
    mean, covariance = moments.mean, moments.covariance

    def ratios(normal: Array) -> Array:
        variance = np.einsum("i,lij,j->l", normal, covariance, normal)
        ratio = mean @ normal / np.sqrt(np.maximum(variance, 1e-16))
        return np.asarray(np.abs(ratio) if moments.both_sides else ratio)

    # The normals that beat a given positive ratio form a convex cone, so any maximum is global;
    # with both sides, among those that put each path on the same side.
    def climb(start: Array) -> Array:
        found = minimize(
            lambda x: -x[3],
            np.append(start, min(np.arctan(ratios(start)))),
            method="SLSQP",
            constraints=[
                {"type": "ineq", "fun": lambda x: np.arctan(ratios(x[:3])) - x[3]},
                {"type": "eq", "fun": lambda x: x[:3] @ x[:3] - 1},
            ],
            options={"ftol": 1e-12},
        )
        return np.asarray(found.x[:3] / np.linalg.norm(found.x[:3]))

    starts = [m / np.linalg.norm(m) for m in (mean.sum(axis=0), *mean) if np.linalg.norm(m) > 1e-9]
    normal = max(map(climb, [*starts, np.array([0, 0.6, 0.8])]), key=lambda n: ratios(n).min())
    ratio = ratios(normal)
    blamed = ratio <= ratio.min() + 1e-3 * abs(ratio.min())
    epsilon = float(cantelli(ratio.min(), np.array(1.0))) if ratio.min() > 1e-2 else 1.0
    facing = np.array([np.arctan2(-normal[0], normal[1]), 0, np.arcsin(normal[2])])
    return facing, epsilon, blamed


def rounded_up(epsilon: float) -> float:
    """A feasible ε of three significant digits, just above the smallest."""
    step = 10 ** (np.floor(np.log10(epsilon)) - 2)
    return min(float(f"{np.ceil(epsilon * 1.001 / step) * step:.3g}"), (1 + epsilon) / 2)


def infeasible(origin: str, epsilon: float, smallest: float, blamed: list[int]) -> InputError:
    paths = f"path{'s' * (len(blamed) > 1)} {listing(map(str, blamed))}"
    if smallest >= 1:
        return InputError(
            f"{origin}: no plate has all paths in front, at any ε: {paths} cannot be faced at "
            "once. Leave one out, or check their means."
        )
    return InputError(
        f"{origin}: no plate meets the front-side constraint at ε = {epsilon:g}, because of "
        f"{paths}. The smallest ε that works is {rounded_up(smallest):g}: pass it as --epsilon."
    )


def random_orientations(count: int, seed: int) -> list[Array]:
    """Uniform over all rotations."""
    uniform = generator(seed, Stream.PLATE).uniform(-1, 1, (count, 3))
    return [np.array([np.pi * a, np.arcsin(b), np.pi * c]) for a, b, c in uniform]


def local_optima(
    cost: Callable[[Array], float] | None, moments: Moments, epsilon: float, starts: Iterable[Array]
) -> list[Array]:
    """Feasible ends of SQP from each start, best first. Without a `cost`, it maximises f."""

    @lru_cache(maxsize=1)  # SLSQP asks for each part at the same point
    def at(*orientation: float) -> tuple[Projections, Array, Array]:
        projections = moments.project(np.array(orientation))
        return projections, *front_side(projections, epsilon)

    def minus_f(orientation: Array) -> tuple[float, Array]:
        value, gradient = separation(at(*orientation)[0])
        return -value, -gradient

    constraint = {"type": "ineq", "fun": lambda x: at(*x)[1], "jac": lambda x: at(*x)[2]}
    options = {"ftol": 1e-10, "maxiter": 60} if cost is None else {"ftol": 1e-5, "maxiter": 25}
    ends = []
    for start in starts:
        found = minimize(
            cost or minus_f,
            start,
            jac=cost is None,
            method="SLSQP",
            constraints=constraint,
            options=options,
        )
        for end in (_pulled_in(found.x, at), start):
            if at(*end)[1].min() >= -_SLACK:
                ends.append((cost(end) if cost else minus_f(end)[0], end))
                break
    return [end for _, end in sorted(ends, key=lambda pair: pair[0])]


def best_separation(
    moments: Moments, epsilon: float, starts: int, seed: int, safest: Array
) -> Array:
    """The paper's plate. `safest` must be feasible: it starts one more search, so one succeeds."""
    if len(moments.mean) == 1:  # f is zero everywhere
        return safest
    everywhere = [*random_orientations(starts, seed), safest]
    best = local_optima(None, moments, epsilon, everywhere)[0]
    # Quarter turns about the normal leave f and C1 as they are; take the least tilt.
    return orientation_of(max(quarter_turns(best), key=np.trace))


def quarter_turns(orientation: Array) -> list[Array]:
    return [rotation(orientation) @ about(1, turn * np.pi / 2) for turn in range(4)]


def _pulled_in(end: Array, at: Callable[..., tuple[Projections, Array, Array]]) -> Array:
    """Newton steps onto the constraint, for an end that stopped just outside it."""
    for _ in range(3):
        _, margin, gradient = at(*end)
        if not -1e-2 < margin.min() < -_SLACK:
            break
        active = margin < 1e-6
        end = end - np.linalg.lstsq(gradient[active], margin[active], rcond=None)[0]
    return end
