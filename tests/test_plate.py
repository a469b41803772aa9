import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import raysense
from raysense._io import bundled
from raysense._maths.geometry import orientation_of, rotation
from raysense._model.layout import Layout
from raysense._model.priors import COLUMNS, Priors, with_spread
from raysense._model.settings import Radio
from raysense._plate.analysis import analyse, positions_needed
from raysense._plate.design import random_orientations
from raysense._plate.moments import Moments
from raysense._plate.objective import front_side, separation
from raysense._plate.precision import expected_bound
from raysense._signal.synthetic import draw_synthetic

from oracles import SYNTHETIC, plate_matrix, slopes, unit

angle = st.floats(-np.pi, np.pi)
orientations = st.tuples(angle, angle, angle).map(np.array)
spread = st.floats(0.01, 0.6)
MOMENTS = Moments.of(SYNTHETIC)


def priors_of(*rows):
    return raysense.load_priors(pd.DataFrame(rows, columns=COLUMNS))


@given(orientations)
def test_rotation_is_z_then_y_then_x_and_can_be_undone(orientation):
    matrix = rotation(orientation)
    assert matrix == pytest.approx(plate_matrix(orientation), abs=1e-12)
    assert rotation(orientation_of(matrix)) == pytest.approx(matrix, abs=1e-12)


@given(st.floats(0, np.pi), spread, angle, spread, orientations)
def test_moments_match_quadrature(zenith, down, azimuth, around, orientation):
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    grid = np.meshgrid(zenith + down * nodes, azimuth + around * nodes, indexing="ij")
    projected = (unit(*grid) @ plate_matrix(orientation)).reshape(-1, 3)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    ours = Moments.of(Priors(*np.array([[1, zenith, down, azimuth, around]]).T)).project(
        orientation
    )
    assert ours.mean[0] == pytest.approx(weights @ projected, abs=1e-12)
    assert (ours.variance + ours.mean**2)[0] == pytest.approx(weights @ projected**2, abs=1e-12)


@given(orientations)
def test_gradients_match_finite_differences(orientation):
    for function in (separation, lambda projections: front_side(projections, 0.05)):
        numeric = slopes(
            lambda x, f=function: np.array(f(MOMENTS.project(x))[0]), orientation, 1e-6
        )
        assert function(MOMENTS.project(orientation))[1] == pytest.approx(
            numeric.T, rel=1e-4, abs=1e-5
        )


@pytest.mark.parametrize(("tilt", "gap"), [((0, 0, 0), 0.0259), ((0, 90, 45), 0.2412)])
def test_remark_1(tilt, gap):
    sharp = priors_of((60, 1e-3, 75, 1e-3), (75, 1e-3, 75, 1e-3))
    u = Moments.of(sharp).project(np.radians(tilt)).mean[:, 0]
    assert abs(u[0] - u[1]) == pytest.approx(gap, abs=5e-5)


def test_the_papers_priors_give_50_22_from_any_seed():
    plates = [raysense.orient(SYNTHETIC, seed=seed) for seed in (0, 1)]
    assert [plate.objective for plate in plates] == pytest.approx([50.22] * 2, abs=0.005)
    assert plates[0].orientation_deg == pytest.approx(plates[1].orientation_deg, abs=0.01)
    assert raysense.orient(SYNTHETIC, criterion="none").objective == pytest.approx(42.29, abs=0.005)


def test_no_random_feasible_plate_beats_ours():
    priors = raysense.load_priors(bundled.PRIORS / "inha-paper.csv")
    moments, plate = Moments.of(priors), raysense.orient(priors)
    assert front_side(moments.project(np.radians(plate.orientation_deg)), 0.05)[0].min() > -1e-8
    rivals = map(moments.project, random_orientations(10_000, seed=7))
    feasible = [separation(p)[0] for p in rivals if front_side(p, 0.05)[0].min() >= 0]
    assert len(feasible) > 10
    assert plate.objective - 1 < max(feasible) <= plate.objective


def test_an_infeasible_plate_names_the_path_and_the_smallest_epsilon():
    priors = priors_of((90, 2, 90, 2), (90, 50, 90, 50))
    with pytest.raises(raysense.InputError, match=r"because of path 2\. The smallest") as error:
        raysense.orient(priors)
    smallest = float(str(error.value).split("works is ")[1].split(":")[0])
    assert raysense.orient(priors, epsilon=smallest, starts=3).epsilon == smallest
    with pytest.raises(raysense.InputError):
        raysense.orient(priors, epsilon=0.98 * smallest)


def test_opposite_paths_cannot_be_faced():
    with pytest.raises(raysense.InputError, match="at any ε"):
        raysense.orient(priors_of((90, 2, 90, 2), (90, 2, -90, 2)))


def test_one_path_is_put_in_front():
    plate = raysense.orient(priors_of((100, 3, -120, 3)))
    normal = plate_matrix(np.radians(plate.orientation_deg))[:, 1]
    assert normal @ unit(*np.radians([100, -120])) > 0.999


def test_cantelli_bounds_hold_for_sampled_probabilities():
    wide = with_spread(SYNTHETIC, np.radians(18))
    found = analyse(wide, np.zeros(3), Radio(), seed=0)
    for table in (found.order_reversal, found.front_side):
        assert table["probability"].max() > 0.01
        assert (table["probability"] <= table["bound"]).all()
    # Untilted, Z orders the paths by zenith alone: 115° against 98° is a normal tail.
    assert found.order_reversal["probability"][1] == pytest.approx(
        norm.sf(17 / 18 / 2**0.5), abs=0.005
    )


def test_corollary_1_by_hand():
    directions = np.array([[0.1, 0.9, 0.3], [0.4, 0.8, 0.42]])
    assert positions_needed(directions, 0.5) == 17  # 1 / (0.5 × 0.12) = 16.7


def test_orient_prints_json(cli):
    printed = json.loads(cli("orient", bundled.PRIORS / "synthetic.csv", "--json", "--starts", 20))
    assert printed["objective"] == pytest.approx(50.22, abs=0.005)
    assert len(printed["orientation_deg"]) == 3
    assert len(printed["order_reversal"]) == 12
    assert printed["smallest_m"] > 1


def test_the_crb_plate_is_the_most_precise_on_fresh_realisations(courtyard):
    paths = raysense.trace(courtyard, transmitters=300)
    priors, layout = raysense.fit_priors(paths), Layout.of(Radio())
    fresh = draw_synthetic(priors, range(1000), 28e9, seed=5)
    bounds = [
        expected_bound(
            fresh, layout, np.radians(raysense.orient(priors, starts=20, **options).orientation_deg)
        )
        for options in ({"criterion": "crb"}, {}, {"criterion": "none"})
    ]
    assert bounds[0] < min(bounds[1:])
    traced = raysense.orient(priors, criterion="crb", traced=paths, starts=20)
    margins, _ = front_side(Moments.of(priors).project(np.radians(traced.orientation_deg)), 0.05)
    assert margins.min() > -1e-8
