"""The best place with honest errors, and whether it can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, softmax

from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.pose import Pose
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._fit.covariance import robust_covariance
from raysense._fit.model import Model
from raysense._locating.disagreement import with_deviations
from raysense._locating.hypotheses import Hypothesis, Ranking
from raysense._locating.scene_model import SceneModel
from raysense._locating.visibility import EDGE_M
from raysense._maths.geometry import Array, wrap
from raysense._model.fixes import Status
from raysense._model.settings import Tolerances
from raysense._search.residual import SLIGHT_MISFIT, Residual

PHASE_CENTRE = 0.25
"""Wavelengths, by which a real antenna's moves with the direction."""

_DOUBT = 1e-3  # the chance that each test of significance flags a right fix
_TIE = 10.0  # log odds, within which a rival makes a scan ambiguous
# Where more than noise is left, two fits of one place differ in cost by chance: this much as a
# rule, and seldom by more than that.
_CHANCE, _ROUGH_TIE = 6.0, 25.0
# Among many echoes, the image sources that a fit keeps agree better than they are right. In
# simulated rooms the errors are then up to twice as large as the residual shows.
_SELECTED = 2.0
_WORST_MISFIT = 0.3  # of the paths' power, left at their delays
_MOST_FREE, _MOST_FREE_ECHOES = 0.4, 0.6  # of the paths' energy; and of all but the strongest's
_MISSING = np.array([1.5, 1.5, 0.5])  # by bounces: the paths seen that make up for one that is not
_FAINT = 0.03  # of the strongest path's energy: a free path under it counts only in part


@dataclass(frozen=True)
class Verdict:
    residual: Residual
    covariance: Array  # of its model's unknowns
    place: Array  # (4,) position from the receiver, and clock offset
    spread: Array  # (4, 4) their covariance
    status: Status
    level: float  # the noise power that would give such errors
    is_final: bool  # whether a more thorough search could hardly change it
    is_rough: bool  # whether the scan holds more than the scene's paths and noise


def judged(found: Ranking, noise: float, tolerances: Tolerances) -> Verdict:
    """Places near the best count by their odds, and those further off are its rivals."""
    fitter, scene, best = found.fitter, found.fitter.scene, found.best
    now = best.residual
    if best.model[Position].prior is not scene.position(best.point).prior:
        now = fitter.unheld(best.model, now.level)
    if not best.is_complete:
        now = fitter.unheld(with_deviations(now, scene.cells), now.level)
    noise = max(noise, now.fit.observation.noise)
    covariance = robust_covariance(now.fit, noise, now.level, tolerances, now.widening)
    is_strained, now = _is_strained(scene, now.fit.model, covariance), fitter.held(now)
    model = now.fit.model
    is_rough = (
        bool(now.is_coloured or len(model.geometry.free) or not now.shows_noise)
        and not best.is_complete
    )
    if is_rough:
        covariance = _widened(covariance, model)

    own = model.columns_of(Position, Clock)
    offsets = np.array([one.model.values[own] for one in found.hypotheses]) - best.model.values[own]
    offsets[:, 3] = wrap(offsets[:, 3], scene.aperture.layout.period)
    chance, tie = (1, _TIE) if best.is_complete else (_CHANCE, _ROUGH_TIE)
    weights = softmax(np.where(found.is_elsewhere, -np.inf, -found.costs / chance))
    mean = weights @ offsets
    place = model.values[own] + mean
    place[:3] = scene.nearest(place[:3])
    spread = covariance[own][:, own] + (offsets - mean).T * weights @ (offsets - mean)
    spread[:3, :3] += is_rough * (PHASE_CENTRE * scene.aperture.layout.wavelength) ** 2 * np.eye(3)

    status = Status.LOCATED
    if np.linalg.eigvalsh(spread[:3, :3])[-1] > scene.visibility.loose**2:
        status = Status.UNFIXED
    elif (found.costs[found.is_elsewhere] < tie).any():
        status = Status.AMBIGUOUS
    is_open = status != Status.LOCATED and best.is_complete and _seen(best) >= 1
    if not is_open and (is_strained or _is_contradicted(scene, best)):
        status = Status.UNEXPLAINED
    level = now.level * (_SELECTED**2 if is_rough else 1)
    is_final = is_open or (status == Status.LOCATED and best.residual.misfit < SLIGHT_MISFIT)
    return Verdict(now, covariance, place, spread, status, level, is_final, is_rough)


def _widened(covariance: Array, model: Model) -> Array:
    """With the part that comes from the scan widened, and that from the map's tolerances kept."""
    own = model.columns_of(Position, Pose, Walls)
    of_map = covariance[:, own] @ model.prior.precision[own][:, own] @ covariance[own]
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    values, vectors = np.linalg.eigh((covariance - of_map) / scale)
    of_scan = (vectors * values.clip(0)) @ vectors.T * scale
    return np.asarray(covariance + (_SELECTED**2 - 1) * of_scan)


def _seen(best: Hypothesis) -> float:
    """How many image sources stand out of the noise. One that could be chance counts in part."""
    now, count = best.residual, len(best.model.geometry.mirrors)
    sure = now.fit.own_energies / now.final_levels / now.detector.threshold
    return float(np.minimum(sure[:count], 1).sum())


def _is_contradicted(scene: SceneModel, best: Hypothesis) -> bool:
    """Whether the scan holds too much that the place lacks, or too little that it has."""
    now, sources = best.residual, best.model[Walls].sources
    # Paths that partly cancel hold less than their gains say.
    energies = np.minimum(np.abs(now.fit.gains) ** 2 * now.fit.left.size, 4 * now.fit.own_energies)
    free = energies[len(sources) :]
    seen = _seen(best)
    checks = max(seen - 2, 0)  # two paths fix a place, whichever they are
    strays = np.minimum(free / (_FAINT * energies.max()), 1).sum()
    missed, is_off_wall = best.prior.missed, scene.visibility.is_off_wall
    return bool(
        seen < 1
        or now.misfit > _WORST_MISFIT
        or free.sum() > _MOST_FREE * energies.sum()
        or (strays > 1 and free.sum() > _MOST_FREE_ECHOES * (energies.sum() - energies.max()))
        or strays > max(checks, checks**2 / 2)
        or (missed @ _MISSING[scene.visibility.orders] > seen + 1 and not best.is_complete)
        or (missed @ is_off_wall > 1 and not is_off_wall[sources].any())
    )


def _is_strained(scene: SceneModel, model: Model, covariance: Array) -> bool:
    """Whether a fit moves the map beyond its tolerances, or plainly leaves the region."""
    own, prior, point = model.columns_of(Pose, Walls), model[Walls].prior, model[Position].value
    assert prior
    errors = model.values[own] - prior.mean
    measured = len(own) - np.vdot(covariance[own][:, own], prior.precision)
    gap, place = point - scene.nearest(point), model.columns[Position]
    beyond = max(np.linalg.norm(gap) - EDGE_M, 0) * np.linalg.norm(gap)
    return bool(
        errors @ prior.precision @ errors > chdtri(max(measured, 1), _DOUBT)
        or beyond**2 > chdtri(1, _DOUBT) * gap @ covariance[place, place] @ gap
    )
