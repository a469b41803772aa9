import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import raysense
from raysense._io import bundled
from raysense._maths.geometry import about
from raysense._maths.random import Stream
from raysense._model.priors import COLUMNS
from raysense._scene.region import draw_positions
from raysense._scene.tables import Region

from sites import RECEIVER, courtyard_shapes, quad, write_scenario, write_scene

MEANS, SPREADS = list(COLUMNS[::2]), list(COLUMNS[1::2])
L_SHAPE = np.array([[-4, 0], [8, 0], [8, 3], [0, 3.5], [-0.5, 8], [-4, 8]])


@pytest.mark.parametrize(("site", "degrees", "factor"), [("florence", 1.6, 1.5), ("inha", 1, 1.3)])
def test_table_1_traced_afresh_is_near_the_papers(site, degrees, factor):
    ours = raysense.fit_priors(site, seed=20261220).to_frame()
    paper = pd.read_csv(bundled.PRIORS / f"{site}-paper.csv")
    assert (ours[MEANS] - paper[MEANS]).abs().max().max() < degrees
    assert np.log(ours[SPREADS] / paper[SPREADS]).abs().max().max() < np.log(factor)
    assert (ours["correlation"] - paper["correlation"]).abs().max() < 0.3


@pytest.mark.parametrize("site", ["florence", "inha"])
def test_the_committed_priors_are_what_the_scenarios_give(site):
    stored = raysense.load_priors(bundled.PRIORS / f"{site}.csv").to_frame()
    pd.testing.assert_frame_equal(
        raysense.fit_priors(site).to_frame(), stored, check_dtype=False, atol=0.01
    )


def test_the_courtyards_priors_by_hand(courtyard, cli):
    printed = cli("priors", courtyard, "--realizations", 4000, "-o", "priors.csv")
    table = pd.read_csv("priors.csv")
    assert table["reflector"].tolist() == ["east", "north", "west"]  # not the ground, nor behind
    assert "Yield: 100.0%" in printed
    x, y = np.meshgrid(np.linspace(-4, 8, 301), np.linspace(0, 8, 301))
    east = np.degrees(np.arctan2(y + 15, 40 - x))
    assert table.loc[0, ["azimuth_mean_deg", "azimuth_std_deg"]].tolist() == pytest.approx(
        [east.mean(), east.std()], abs=0.15
    )


@pytest.mark.parametrize("name", ["paths.csv", "paths.parquet"])
def test_a_paths_file_gives_the_scenarios_priors(courtyard, cli, name):
    cli("trace", courtyard, "--transmitters", 300, "--seed", 4, "-o", name)
    direct = raysense.fit_priors(courtyard, realizations=300, seed=4).to_frame()
    pd.testing.assert_frame_equal(raysense.fit_priors(name).to_frame(), direct, check_dtype=False)
    assert "only 300 transmitters" in cli("priors", name, "--realizations", 301, status=2)


@pytest.mark.filterwarnings("ignore:.*fits path")
@pytest.mark.filterwarnings("ignore:.*5 of the 10 positions have no path")
def test_a_tables_yield_counts_the_transmitters_without_a_path(courtyard):
    positions = [[x, y, 2] for y in (5, 30) for x in range(5)]  # the last five are outside
    assert (
        raysense.fit_priors(raysense.trace(courtyard, positions=positions), walls=["north"]).yield_[
            0
        ]
        == 0.5
    )


def test_the_ground_is_known_by_name_without_a_surface_column(courtyard):
    paths = raysense.trace(courtyard, transmitters=50).drop(columns="surface")
    assert "ground" not in raysense.fit_priors(paths).to_frame()["reflector"].tolist()


def test_azimuth_statistics_survive_the_seam(courtyard):
    def north_wall(facing):
        scenario = write_scenario(courtyard.parent, facing=facing)
        return raysense.fit_priors(scenario, walls=["north"], realizations=2000).to_frame().iloc[0]

    ahead, left = north_wall(90), north_wall(-2)  # the second straddles ±180°
    assert left["azimuth_mean_deg"] == pytest.approx(ahead["azimuth_mean_deg"] + 92)
    assert left[["azimuth_std_deg", "correlation"]].tolist() == pytest.approx(
        ahead[["azimuth_std_deg", "correlation"]].tolist()
    )


def test_drawing_goes_on_until_there_are_enough(tmp_path, cli):
    pillar = quad([0, 20, 0], [1, 20, 0], [0, 20, 15])
    write_scene(tmp_path, courtyard_shapes() | {"north": pillar})
    printed = cli("priors", write_scenario(tmp_path), "--realizations", 5000)
    assert "from 5,000 realisations" in printed
    # The pillar's beam is 1 m × 51/35 wide in a box 12 m long.
    assert pd.read_csv("priors.csv")["yield"][0] == pytest.approx(51 / 35 / 12, abs=0.005)


def test_walls_that_take_turns_are_hopeless_if_named_and_avoided_if_not(tmp_path, cli):
    halves = {
        "left": quad([-20, 20, 0], [1.4, 20, 0], [-20, 20, 15]),
        "right": quad([1.8, 20, 0], [20, 20, 0], [1.8, 20, 15]),
    }
    narrow = quad([20, -5, 0], [20, -4.5, 0], [20, -5, 15])
    write_scene(tmp_path, halves | {"east": narrow, "ground": courtyard_shapes()["ground"]})
    scenario = write_scenario(tmp_path)
    assert "only 0 of 16,384" in cli(
        "priors", scenario, "--wall", "left", "--wall", "right", status=2
    )
    assert "rarely do so together" in cli("priors", scenario, "--count", 2, "--realizations", 100)
    assert "Did you mean 'left'?" in cli("priors", scenario, "--wall", "lefft", status=2)
    assert "3 wall(s) in front" in cli("priors", scenario, "--count", 4, status=2)


def test_a_gaussian_that_fits_badly_is_reported(courtyard):
    two_lumps = [
        [x, y, z] for x in (-15, -14.9, 15) for y in np.linspace(0, 5, 40) for z in (1, 2, 3)
    ]
    with pytest.warns(
        raysense.RaysenseWarning, match=r"fits path 1 \(north\) badly: .*its azimuth"
    ):
        raysense.fit_priors(raysense.trace(courtyard, positions=two_lumps), walls=["north"])


def test_transmitters_are_uniform_in_a_polygon():
    region, shape = Region(polygon_m=L_SHAPE.tolist(), height_m=(1, 2)), shapely.Polygon(L_SHAPE)
    points = draw_positions(region, range(40_000), 0, Stream.PRIORS)
    assert shapely.contains_xy(shape, *points[:, :2].T).all()
    assert points.mean(axis=0) == pytest.approx([*shape.centroid.coords[0], 1.5], abs=0.05)
    assert (draw_positions(region, range(77, 80), 0, Stream.PRIORS) == points[77:80]).all()


@pytest.mark.filterwarnings("ignore:.*(fits path|ground plane|float32)")
@settings(max_examples=12)
@given(
    st.floats(-180, 180),
    st.floats(-6e6, 6e6),
    st.floats(-6e6, 6e6),
    st.floats(-500, 3000),
    st.booleans(),
)
def test_moving_or_turning_a_scenario_leaves_its_priors(tmp_path, turn, x, y, z, polygon):
    def priors(turn, shift):
        def moved(points):
            return np.asarray(points) @ about(2, np.radians(turn)).T + shift

        write_scene(tmp_path, {name: moved(shape) for name, shape in courtyard_shapes(2).items()})
        corners = moved(np.column_stack([L_SHAPE, np.zeros(6)]))[:, :2].tolist()
        box = f"center_m = {moved([2, 4, 0])[:2].tolist()}\nsize_m = [12, 8]\nrotation_deg = {turn}"
        region = f"[transmitters]\nheight_m = [{shift[2] + 1}, {shift[2] + 3}]\n"
        region += f"polygon_m = {corners}" if polygon else box
        scenario = write_scenario(tmp_path, receiver=moved(RECEIVER), facing=90 + turn, rest=region)
        return raysense.fit_priors(scenario, realizations=500).to_frame()

    pd.testing.assert_frame_equal(priors(turn, [x, y, z]), priors(0, [0, 0, 0]), atol=1e-5)
