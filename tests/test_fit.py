"""The one fit: its inner products, its blocks and its optimiser, against plain NumPy."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.deviations import Deviations
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.motion import Dopplers, Offset, StopPhases, Velocity
from raysense._fit.blocks.pose import Pose
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Planes, SiteMap, Walls
from raysense._fit.covariance import covariance, fisher, marginal_likelihood, path_covariances
from raysense._fit.geometry import Geometry
from raysense._fit.information import Jacobian
from raysense._fit.model import Block, Gaussian, Model
from raysense._fit.observation import Observation, with_paths
from raysense._fit.optimiser import evaluate, optimise
from raysense._model.band import Band
from raysense._signal.atoms import inner_products

from oracles import C, band, plate_matrix, slopes

RNG = np.random.default_rng(0)
BANDS = {
    "even": band(24, 6e9, 4e8),
    "shuffled, with gaps": RNG.permutation(np.delete(band(24, 6e9, 4e8), [3, 11, 12])),
    "off any grid": 6e9 + RNG.uniform(-2e8, 2e8, 15),
    "one tone": np.array([6e9]),
}
POINTS = np.vstack([np.zeros(3), RNG.uniform(-0.1, 0.1, (37, 3)) * [1, 0.2, 1]])
GAINS = np.exp(2j * np.pi * RNG.random(7))

# Two walls that may move, one of them oblique, and the floor.
NORMALS = np.array([[-1, 0, 0], [0.6, -0.8, 0], [0, 0, 1], [0, 0, 0]])
PIVOTS = np.array([[4, 3, 0], [-3, 7, 0], [0, 0, -1.5], [0, 0, 0]])
PLANES = Planes(NORMALS, np.zeros(4), PIVOTS, NORMALS * [1, 1, 0], np.array([0, 1, -1, -1]))
BOUNCES = np.array([[-1, -1], [0, -1], [1, -1], [2, -1], [0, 1], [1, 2]])
SPREADS = np.diag([0.1] * 3 + [0.02] * 3 + [0.2, 0.01] * 2)
SPREADS[6, 0] = 0.1  # as if scans had tied the first wall to the receiver
MAP = SiteMap(PLANES, BOUNCES, np.zeros(10), SPREADS @ SPREADS.T, np.arange(6))
STRAYS = RNG.normal(0, [0.01, 0.01, 1e-10], (6, 3))
TIMES = np.append(0, np.linspace(-0.02, 0.02, len(POINTS) - 1))


def velocity(value):
    """An unknown that the package lacks, as docs/contributing.md adds it."""
    page = (Path(__file__).parents[1] / "docs/contributing.md").read_text("utf-8")
    names = {"dataclass": dataclass, "Block": Block, "Jacobian": Jacobian, "Array": np.ndarray}
    exec(page.split("## Adding an unknown")[1].split("```")[1].removeprefix("python"), names)
    return names["Velocity"](np.array(value))


def scene(spherical=True, *more):
    geometry = Geometry(POINTS, spherical, plate_matrix([0.2, 0.3, -0.1]), np.array([0.1, 0, 0.2]))
    return Model(
        geometry._replace(times=TIMES),
        Position(np.array([1.0, 3, 0.2])),
        Clock(np.array([7e-9])),
        Pose(np.array([0.05, -0.03, 0.02, 0.01, -0.02, 0.015]), entries=MAP.uncertain),
        Walls.of(MAP, np.arange(6), np.array([[0.1, 0.01], [-0.05, -0.005]])),
        FreePaths(np.array([[-0.5, 0.4, 3e-8]])),
        *more,
    )


def atoms(delays, frequencies):
    """(L, N, K), from the formula."""
    centre = frequencies.mean()
    turns = centre * delays[:, :1, None] - delays[:, 1:, None] * frequencies
    return np.exp(2j * np.pi * turns)


def steps(model):
    """Of each unknown, that moves some path by a few micrometres."""
    jacobian, largest = model.jacobian, np.zeros(model.unknowns)
    np.maximum.at(largest, jacobian.unknown, np.abs(jacobian.slope).max(axis=1))
    return np.minimum(1e-14 / largest, 1e-5)


def samples_of(model, frequencies):
    """As a function of a step in the unknowns, and the gains' parts."""

    def samples(x):
        delays = model.moved(x[: model.unknowns]).rays.delays
        return np.tensordot(x[model.unknowns :].view(complex), atoms(delays, frequencies), 1)

    return samples


@pytest.mark.parametrize("name", BANDS)
def test_inner_products_and_sums_by_brute_force(name):
    frequencies, delays = BANDS[name], scene().rays.delays
    # Paths that all but coincide, also a whole period apart, are where the closed form is delicate.
    period = 24 / 4e8
    delays = np.vstack(
        [delays[:3], delays[0] + [[1e-15], [2e-11], [period], [-2 * period + 1e-13]]]
    )
    plain, own = atoms(delays, frequencies), Band.of(frequencies)
    samples = with_paths(own, np.zeros(plain.shape[1:], complex), delays, GAINS)
    assert samples == pytest.approx(np.tensordot(GAINS, plain, 1), abs=1e-10)
    gram, sums = inner_products(own, delays, samples)
    assert gram == pytest.approx(np.einsum("imk,jmk->ij", plain.conj(), plain), abs=1e-8)
    assert sums[:, 0] + 1j * sums[:, 1] == pytest.approx((plain.conj() * samples).sum(axis=2))


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize("name", BANDS)
def test_every_blocks_information_by_finite_differences(name, spherical):
    carrier, stops = 28e9, len(POINTS) - 1
    motions = [
        Velocity(np.array([0.3, 0.2])),
        Dopplers(np.array([40.0]), carrier=carrier, spread=100),
        Offset(np.array([30.0]), removed=25, carrier=carrier)
        if spherical
        else StopPhases(np.linspace(-1, 1, stops), carrier=carrier),
    ]
    model = scene(spherical, velocity([1.0, -0.5, 0]), Deviations(STRAYS), *motions)
    point = np.append(np.zeros(model.unknowns), GAINS.view(float))
    sizes = np.append(steps(model), np.full(2 * len(GAINS), 1e-4))
    columns = slopes(samples_of(model, BANDS[name]), point, sizes).reshape(len(point), -1)
    wanted = 2 * (columns.conj() @ columns.T).real
    found = fisher(Band.of(BANDS[name]), model, GAINS)
    scale = np.sqrt(wanted.diagonal() + (1e-7 / sizes) ** 2)  # one tone tells nothing of a clock
    assert (found - wanted) / np.outer(scale, scale) == pytest.approx(0, abs=1e-4)


def test_image_sources_by_hand():
    model = scene().with_blocks(Walls.of(MAP, np.array([0, 1, 3]), np.array([[0.5, 0], [0, 0]])))
    images = np.array([[1, 3, 0.2], [6, 3, 0.2], [1, 3, -3.2]])  # the wall has moved to x = 3.5
    shift, turn = model[Pose].value.reshape(2, 3)
    stops = shift + (POINTS @ model.geometry.axes.T + model.geometry.origin) @ plate_matrix(turn).T
    lengths = np.linalg.norm(images[:, None] - stops, axis=2)
    assert (model.rays.delays[:3] - 7e-9) * C == pytest.approx(lengths)


@pytest.mark.parametrize("spherical", [False, True])
def test_the_paths_covariances_follow_from_the_unknowns(spherical):
    model = scene(spherical, velocity([1.0, -0.5, 0]))
    by_unknown = slopes(lambda x: model.moved(x).paths, np.zeros(model.unknowns), steps(model))
    spread = covariance(Band.of(BANDS["even"]), model, GAINS, 0.1)
    wanted = np.einsum("pia,pq,qib->iab", by_unknown, spread, by_unknown)
    scale = np.sqrt(wanted.diagonal(0, 1, 2))
    off = (path_covariances(model, spread) - wanted) / scale[..., None] / scale[:, None]
    assert off == pytest.approx(0, abs=1e-3)


def noisy(model, noise, seed):
    own, shape = Band.of(BANDS["even"]), (len(POINTS) - 1, 2 * len(BANDS["even"]))
    hiss = np.random.default_rng(seed).normal(0, (noise / 2) ** 0.5, shape).view(complex)
    return Observation.of(own, with_paths(own, hiss, model.rays.delays, GAINS), noise)


def test_the_optimum_is_scipys():
    truth = scene(True)
    observation, start = noisy(truth, 0.5, 1), truth.moved(1e4 * steps(truth))
    fit = optimise(observation, start, noise=0.6)
    samples, count = samples_of(start, BANDS["even"]), start.unknowns
    values, vectors = np.linalg.eigh(start.prior.precision / 2)
    root, sizes = (vectors * np.sqrt(values.clip(0))).T, np.append(steps(start), [1e-5] * 14) * 1e5

    def misfits(x):
        x = x * sizes
        left = (observation.samples - samples(x)).ravel().view(float) / 0.6**0.5
        return np.append(left, root @ (x[:count] - start.prior.mean))

    first = np.append(np.zeros(count), evaluate(observation, start).gains.view(float))
    best = least_squares(misfits, first / sizes)
    assert evaluate(observation, start).cost(0.6) > 2 * best.cost + 10
    assert fit.cost(0.6) == pytest.approx(2 * best.cost, abs=0.05)


def test_a_new_block_is_fitted_at_its_bound():
    true = np.array([1.0, -0.5, 0.2])
    block = velocity(true)
    truth, start = (scene(True, replace(block, value=one)) for one in (true, 0.9 * true))
    own = truth.columns[type(block)]
    bound = np.sqrt(covariance(Band.of(BANDS["even"]), truth, GAINS, 0.5).diagonal()[own])
    found = [
        optimise(noisy(truth, 0.5, seed), start).model[type(block)].value for seed in range(150)
    ]
    assert (bound < 0.02).all()
    assert np.sqrt(np.mean(np.square(found - true), axis=0)) / bound == pytest.approx(1, abs=0.2)


def test_a_blocks_marginal_likelihood_gives_back_its_posterior():
    model = scene().with_blocks(Clock(np.array([7e-9]), Gaussian.around(np.zeros(1), np.ones(1))))
    fit = optimise(noisy(model, 0.5, 2), model, noise=0.6)
    information, pull = marginal_likelihood(fit, 0.6, Pose, Walls)
    posterior = np.linalg.inv(information + np.linalg.inv(MAP.covariance))
    own = fit.model.columns_of(Pose, Walls)
    assert posterior == pytest.approx(
        covariance(fit.observation.band, fit.model, fit.gains, 0.6)[own][:, own], rel=1e-4, abs=1e-9
    )
    off = posterior @ pull - fit.model.values[own]
    assert (np.abs(off) < 0.3 * np.sqrt(posterior.diagonal())).all()
