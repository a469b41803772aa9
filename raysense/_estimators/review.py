"""Any estimator's answers: how much they explain, and why they may be far from the priors."""

from dataclasses import replace

import numpy as np

from raysense._base.errors import InputError
from raysense._estimators.gridless.estimate import FAR
from raysense._estimators.prior_score import distances_from, gaussians_of
from raysense._fit.aperture import Aperture
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.geometry import Geometry
from raysense._fit.model import Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import evaluate
from raysense._maths.assignment import assign_each
from raysense._maths.geometry import Array, direction, rotation
from raysense._model.estimates import Estimates
from raysense._model.layout import Layout
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import Setup
from raysense._signal.steering import steering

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
    if found.cone is None and (aperture := Aperture.of(scans.layout)).is_line:
        cone = np.arccos((heading @ aperture.axes[:, 0]).clip(-1, 1))
        found = replace(found, cone=np.dstack([cone, np.full_like(cone, np.nan)]))
    return found


def _explained(heading: Array, delay: Array, scans: Scans) -> Array:
    """By the best gains for these plane waves. Without delays, each frequency has its own."""
    layout, shares = scans.layout, np.zeros(len(scans))
    rows = np.dstack([heading[..., ::2], delay])
    geometry = Geometry(layout.origin_and_points, spherical=False)
    for n, samples in enumerate(scans.normalised()[0].samples):
        own, scan = np.isfinite(heading[n, :, 0]), Observation.of(layout.band, samples)
        if np.isfinite(delay[n, own]).all():
            residual = evaluate(scan, Model(geometry, FreePaths(rows[n, own]))).residual
        else:
            atoms = steering(heading[n, own], layout.points / layout.wavelength).T
            residual = np.linalg.norm(samples - atoms @ np.linalg.lstsq(atoms, samples)[0]) ** 2
        shares[n] = 1 - residual / scan.energy
    return shares


def far_from_priors(headings: Array, priors: Priors, scans: Scans) -> tuple[Array, str]:
    """Which scans' paths (n, P, 3) lie far from the priors and, if most do, the likely cause."""
    own, orientation, layout = (headings @ scans.plate)[..., ::2], scans.orientation, scans.layout
    far = _worst(own, scans.plate, layout, priors) > FAR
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
    scores = [
        np.median(_worst(cosines, rotation(plate), layout, priors)) for cosines, plate, _ in tried
    ]
    causes = [tried[i][2] for i in np.argsort(scores) if scores[i] < min(_MENDED, min(scores) + 4)]
    other = (
        "Check orientation_deg, the sign of phase (--conjugate), and that the priors are "
        "this site's."
    )
    return far, " ".join(causes) or other


def _worst(cosines: Array, plate: Array, layout: Layout, priors: Priors) -> Array:
    """The largest squared distance (n,) in the best matching of each scan's paths to the priors."""
    count, width = cosines.shape[:2]
    # A grid's rounding must not count as many spreads of a narrow prior.
    gaussians = gaussians_of(priors, plate, layout, np.radians(0.5))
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
