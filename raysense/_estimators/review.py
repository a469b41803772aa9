"""Any estimator's answers: how much they explain, and why they may be far from the priors."""

from dataclasses import replace

import numpy as np

from raysense._base.errors import InputError
from raysense._estimators.gridless.estimate import FAR
from raysense._estimators.gridless.frame import Frame
from raysense._estimators.prior_score import distances_from, gaussians_of
from raysense._maths.assignment import assign_each
from raysense._maths.geometry import Array, direction, rotation
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors, spreads
from raysense._model.scans import Scans
from raysense._model.settings import Setup
from raysense._signal.gram import inner_products

_MENDED = FAR / 4  # the squared distance within which a slip must bring the paths back
_SLIPS = (  # the u and v that were meant, as a matrix on those that were found
    ([[-1, 0], [0, -1]], "The opposite sign of phase would explain it: try --conjugate."),
    ([[0, 1], [1, 0]], "Swapped scans would explain it: exchange x and z in positions_m."),
    ([[-1, 0], [0, 1]], "A reversed x would explain it: negate it in positions_m."),
    ([[1, 0], [0, -1]], "A reversed z would explain it: negate it in positions_m."),
    ([[0, -1], [-1, 0]], "Swapped scans and the opposite sign of phase together would explain it."),
)


def completed(found: Estimates, scans: Scans) -> Estimates:
    """With the share explained and, on one line, the cone angles, if the estimator gave none."""
    heading = direction(found.zenith, found.azimuth) @ scans.plate
    if found.explained is None:
        found = replace(found, explained=_explained(heading, found.delay, scans))
    if found.cone is None and (frame := Frame.of(scans.layout)).is_line:
        cone = np.arccos((heading @ frame.axes[:, 0]).clip(-1, 1))
        found = replace(found, cone=np.dstack([cone, np.full_like(cone, np.nan)]))
    return found


def _explained(heading: Array, delay: Array, scans: Scans) -> Array:
    """By the best gains for these plane waves. Without delays, each frequency has its own."""
    layout, shares = scans.layout, np.zeros(len(scans))
    rows = np.dstack([heading[..., ::2], delay])
    for n, samples in enumerate(scans.normalised()[0].samples):
        own = np.isfinite(heading[n, :, 0])
        if np.isfinite(delay[n, own]).all():
            parts = np.stack([samples.real, samples.imag], axis=1)
            gram, match = inner_products(layout.sampling(), rows[n, own], parts)
            gram, match = gram[..., 0, 0], match[:, 0]
        else:
            atoms = np.exp(2j * np.pi * layout.points @ heading[n, own].T / layout.wavelength)
            gram, match = atoms.conj().T @ atoms, atoms.conj().T @ samples
        gains = np.linalg.solve(gram + 1e-9 * len(samples) * np.eye(len(gram)), match)
        shares[n] = np.vdot(gains, match).real / np.vdot(samples, samples).real
    return shares


def far_from_priors(headings: Array, priors: Priors, orientation: Array) -> tuple[Array, str]:
    """Which scans' paths (n, P, 3) lie far from the priors and, if most do, the likely cause."""
    own = (headings @ rotation(orientation))[..., ::2]
    far = _worst(own, rotation(orientation), priors) > FAR
    if far.mean() <= 0.5:
        return far, ""
    tried = [(own @ np.array(slip, float).T, orientation, cause) for slip, cause in _SLIPS]
    if orientation.any():
        tried.append(
            (own, np.zeros(3), "An untilted plate would explain it: check orientation_deg.")
        )
    if designed := _designed(priors):
        cause = (
            "A missing orientation would explain it: the plate for these priors has "
            f"orientation_deg = {np.round(designed, 2).tolist()}."
        )
        tried.append((own, np.radians(designed), cause))
    scores = [np.median(_worst(cosines, rotation(plate), priors)) for cosines, plate, _ in tried]
    causes = [tried[i][2] for i in np.argsort(scores) if scores[i] < min(_MENDED, min(scores) + 4)]
    other = (
        "Check orientation_deg, the sign of phase (--conjugate), and that the priors are "
        "this site's."
    )
    return far, " ".join(causes) or other


def _worst(cosines: Array, plate: Array, priors: Priors) -> Array:
    """The largest squared distance (n,) in the best matching of each scan's paths to the priors."""
    count, width = cosines.shape[:2]
    # A grid's rounding must not count as many spreads of a narrow prior.
    down, around = np.hypot(spreads(priors), np.radians(0.5)).T.copy()
    gaussians = gaussians_of(priors)._replace(zenith_std=down, azimuth_std=around)
    flat = np.ascontiguousarray(cosines.reshape(-1, 2))
    distances = distances_from(flat, plate, gaussians).reshape(count, width, -1)
    cost = np.nan_to_num(np.log1p(distances), nan=1e3)
    if width > len(priors):
        cost, distances = cost.transpose(0, 2, 1), distances.transpose(0, 2, 1)
    chosen = assign_each(np.ascontiguousarray(cost))[..., None]
    return np.asarray(np.nan_to_num(np.take_along_axis(distances, chosen, axis=2)).max(axis=(1, 2)))


def _designed(priors: Priors) -> tuple[float, float, float] | None:
    from raysense._plate.orientation import design_plate

    try:
        return design_plate(priors, Setup(), 0, "priors", relax=True).orientation_deg
    except InputError:
        return None
