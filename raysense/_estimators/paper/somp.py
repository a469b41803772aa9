"""The SOMP baseline: one angle dictionary for all subcarriers, then a delay dictionary."""

import numpy as np

from raysense._estimators.paper.delay import search_delays
from raysense._estimators.paper.grid import search_grid
from raysense._estimators.paper.pursuit import MOST_ENTRIES, dictionary_of, pursue_on_lines
from raysense._estimators.prior_score import named_angles, surprise
from raysense._maths.assignment import assign_each
from raysense._maths.geometry import Array, heading_of
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._signal.steering import steering


def estimate_somp(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """The dictionary is the grid of (u, v) inside the unit disc. Priors do not guide it."""
    layout, lines = scans.layout, scans.layout.lines
    grid, place = search_grid(layout, settings), layout.points.mean(axis=0)
    if lines and lines.is_whole and (dictionary := dictionary_of(lines, grid)):
        place = lines.crossing
        u, v, atoms = pursue_on_lines(scans.samples, dictionary, len(priors))
        for axis in np.flatnonzero(dictionary.ends_coincide()).tolist():
            u, v = _likelier_end(u, v, axis, scans, priors)
    else:
        u, v, atoms = _pursue_anywhere(scans, place, grid, len(priors))
    gram = atoms.conj() @ atoms.transpose(0, 2, 1) + 1e-9 * np.eye(len(priors))
    coefficients = np.linalg.inv(gram) @ atoms.conj() @ scans.samples
    delay = search_delays(coefficients, u, v, layout, place, settings.oversampling)
    prior = assign_each(surprise(u, v, scans, priors))
    return Estimates(*named_angles(u, v, prior, scans, priors), delay, prior)


def _likelier_end(u: Array, v: Array, axis: int, scans: Scans, priors: Priors) -> Array:
    """Of two atoms that are the same, take the one that the priors favour, as `map` does.

    Rounding would choose otherwise, and each wrong choice is an error of 180°.
    """
    here = np.array([u, v])
    there = here.copy()
    there[axis] *= np.where(np.abs(here[axis]) == 1, -1, 1)
    costs = [surprise(one[0], one[1], scans, priors).min(axis=-1) for one in (here, there)]
    return np.where(costs[1] < costs[0], there, here)


def _pursue_anywhere(
    scans: Scans, place: Array, grid: Array, paths: int
) -> tuple[Array, Array, Array]:
    """The atoms' u and v (n, L), and their responses (n, L, N) about `place`, for any stops."""
    u, v = (axis.ravel() for axis in np.meshgrid(grid, grid, indexing="ij"))
    headings = heading_of(u, v)[u**2 + v**2 <= 1 + 1e-9]
    stops = (scans.layout.points - place) / scans.layout.wavelength
    parts = np.array_split(headings, len(headings) * stops.size // MOST_ENTRIES + 1)
    # Only the covariance over the stops matters, and this factor of it may be narrower.
    left = np.conj(np.linalg.qr(scans.samples.conj().transpose(0, 2, 1), "r")).transpose(0, 2, 1)
    chosen = np.zeros((len(scans), paths, 3))
    for step in range(paths):
        powers, narrow = [], left.astype(np.complex64)
        for part in parts:
            weights = steering(part.astype(np.float32), stops.astype(np.float32)).conj()
            powers.append([np.square((weights @ scan).view(np.float32)).sum(1) for scan in narrow])
        chosen[:, step] = headings[np.hstack(powers).argmax(axis=1)]
        basis = np.linalg.qr(steering(chosen[:, : step + 1], stops).mT)[0]
        left = left - basis @ (basis.conj().transpose(0, 2, 1) @ left)
    return chosen[..., 0], chosen[..., 2], steering(chosen, stops)
