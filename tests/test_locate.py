"""Locating the transmitter. The courtyard's scans come from images worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from benchmarks.walls import corrected
from raysense._scene.departures import with_walls_moved
from raysense._scene.site import load_site
from raysense._tracing.chunks import TraceChunk

from oracles import C, band, channel, plate_matrix, two_lines
from sites import RECEIVER, TRANSMITTER, courtyard_shapes, quad, write_scenario, write_scene
from stock import stock_scene, stock_solve, stock_solver

XYZ, SE = ["x_m", "y_m", "z_m"], ["x_se_m", "y_se_m", "z_se_m"]
TRUSTED = {"estimator": {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}}
DENSE = {"other_paths": True, "bounces": 2, "clock_offset_s": 33e-9}
WRONG = {"wall_error_m": 0.2, "wall_error_deg": 0.5}
MIRRORS = {"east": (0, 20), "west": (0, -20), "north": (1, 20), "ground": (2, 0)}
ROUTES = ["east", "west", "north", "ground", "north > east", "west > east"]


def by_hand(
    routes=ROUTES,
    count=1,
    clock=0.0,
    positions=None,
    extra=(),
    noise=0.1,
    point=TRANSMITTER,
    turned=(0, 0, 0),
):
    """The receiver faces north, so its frame is the scene's, unless it is `turned`."""
    images = np.tile(point, (len(routes), 1))
    for image, route in zip(images, routes, strict=True):
        for axis, place in (MIRRORS[wall] for wall in route.split(" > ") if wall != "direct"):
            image[axis] = 2 * place - image[axis]
    images, rng = np.vstack([images - RECEIVER, *extra]), np.random.default_rng(0)
    positions = two_lines() if positions is None else positions
    stops = positions if positions.shape[1] == 3 else np.insert(positions, 1, 0, axis=1)
    delays = np.linalg.norm(images[:, None] - stops @ plate_matrix(turned).T, axis=2) / C + clock
    gains = np.exp(2j * np.pi * rng.random((count, len(images))))
    samples = np.tensordot(gains, np.exp(-2j * np.pi * delays[..., None] * band()), 1)
    samples += noise * rng.standard_normal((*samples.shape[:2], 128)).view(complex)
    return {"samples": samples, "positions_m": positions, "frequencies_hz": band()}


@pytest.mark.parametrize("clock", [0, 33e-9, -400e-9])
@pytest.mark.parametrize("direct", [False, True])
def test_the_position_and_the_clock_with_honest_errors(courtyard, clock, direct):
    routes = ROUTES + ["direct"] * direct
    found = raysense.locate(
        by_hand(routes, 40, clock), courtyard, settings=TRUSTED, paths="paths.csv"
    )
    scores = np.column_stack(
        [
            (found[XYZ] - TRANSMITTER) / found[SE].to_numpy(),
            (found["clock_offset_s"] - clock) / found["clock_offset_se_s"],
        ]
    )
    assert not found["unexplained"].any()
    assert found[SE].max(axis=None) < 0.02
    assert np.sqrt((scores**2).mean(axis=0)) == pytest.approx([1] * 4, abs=0.35)
    paths = pd.read_csv("paths.csv")
    assert set(paths["reflector"].value_counts().loc[lambda count: count > 35].index) == set(routes)
    assert paths.loc[paths["reflector"] == "east", "delay_s"].mean() * C == pytest.approx(
        np.linalg.norm([37, 20, 3]), abs=0.01
    )


@pytest.mark.parametrize("shape", ["tracked", "line"])
def test_any_layout(courtyard, shape):
    rng = np.random.default_rng(1)
    stops = (
        rng.uniform(0, 0.06, (40, 3)) * [1, 0.2, 1] if shape == "tracked" else two_lines(32)[:32]
    )
    found = raysense.locate(
        by_hand(count=5, clock=2e-8, positions=stops), courtyard, settings=TRUSTED
    )
    assert np.abs(found[XYZ[:2]] - TRANSMITTER[:2]).max(axis=None) < 0.1


def test_a_path_that_the_scene_lacks_is_free_and_does_not_drag(courtyard):
    scans = by_hand(count=10, extra=[[-9, 30, 4], [14, 33, -6]])
    found = raysense.locate(scans, courtyard, settings=TRUSTED)
    assert (found["free_paths"] == 2).all()
    assert np.abs((found[XYZ] - TRANSMITTER) / found[SE].to_numpy()).max(axis=None) < 4


@pytest.mark.parametrize(
    ("scans", "statuses"),
    [
        (by_hand(["east"]), {"unfixed", "ambiguous"}),
        (by_hand([], extra=[[-9, 30, 14], [14, 33, 16], [1, 50, 30]]), {"unexplained"}),
        (by_hand(noise=300), {"unexplained"}),
    ],
)
def test_a_scan_that_fixes_no_position_says_so_and_keeps_its_row(courtyard, scans, statuses):
    with pytest.warns(raysense.RaysenseWarning, match="1 of 1 scan.* not located"):
        found = raysense.locate(scans, courtyard)
    assert set(found["status"]) <= statuses
    assert found["unexplained"].item()


def test_two_places_that_fit_alike_are_ambiguous(tmp_path):
    """An image in a wall's very edge looks like a transmitter that stands there, in plain sight."""
    mirror = quad([20, -20, 0], [20, 5, 0], [20, -20, 15])
    write_scene(tmp_path, {"east": mirror, "ground": courtyard_shapes()["ground"]})
    wide = "[transmitters]\ncenter_m = [22, 12]\nsize_m = [20, 10]\nheight_m = [1.5, 2.5]\n"
    scans = by_hand(["east", "east > ground"], noise=0.003, point=np.array([13, 12, 2.0]))
    with pytest.warns(raysense.RaysenseWarning, match="1 ambiguous"):
        raysense.locate(scans, write_scenario(tmp_path, rest=wide), settings=TRUSTED)


def test_stock_sionnas_channel_with_diffraction(tmp_path):
    scene = stock_scene(write_scene(tmp_path, courtyard_shapes()))

    stock_solve(scene, TRANSMITTER, RECEIVER, rays=100)
    paths = stock_solver()(
        scene, max_depth=2, refraction=False, los=False, diffraction=True, samples_per_src=10**5
    )
    table = raysense.load_paths(paths, settings={"receiver": {"end": "rx", "facing_deg": 90}})
    table = table[table["azimuth_deg"] > 0]
    angles = np.radians(table[["zenith_deg", "azimuth_deg"]].to_numpy().T)
    gain = table["gain_re"] + 1j * table["gain_im"]
    samples = channel(
        *angles,
        table["delay_s"].to_numpy() + 5e-8,
        gain.to_numpy(),
        np.zeros(3),
        two_lines(),
        band(),
    )
    samples += (
        0.1 * np.abs(gain).max() * np.random.default_rng(0).standard_normal((32, 128)).view(complex)
    )
    found = raysense.locate(
        {"samples": samples, "positions_m": two_lines(), "frequencies_hz": band()},
        write_scenario(tmp_path),
    )
    assert np.linalg.norm(found[XYZ] - TRANSMITTER) < 0.15


def test_a_moved_wall_by_hand(courtyard):
    site = load_site(raysense.load_scenario(courtyard))
    errors = np.zeros((len(site.walls.names), 2))
    errors[site.walls.numbers["east"]] = 0.5, np.radians(2)
    normal = np.array([np.cos(np.radians(2)), np.sin(np.radians(2)), 0])
    image = TRANSMITTER - 2 * ((TRANSMITTER - [19.5, 0, 0]) @ normal) * normal
    lengths = TraceChunk(with_walls_moved(site, errors), TRANSMITTER[None]).run()["delay"] * C
    assert np.abs(lengths - np.linalg.norm(image - RECEIVER)).min() < 1e-6


def results(settings, methods=("twin", "twin-crb")):
    options = {"methods": methods, "snr_db": 10, "trials": 60, "settings": settings}
    return raysense.evaluate("inha", link=False, **options).set_index("method")


def test_at_inha_the_twin_reaches_its_bound_and_beats_triangulation():
    table = results({"channel": DENSE} | TRUSTED, ("twin", "twin-crb", "triangulated"))
    twin, bound, baseline = table["position_median_m"]
    assert 0.6 * bound < twin < min(1.2 * bound, 0.03, baseline)
    assert table.loc["twin", "aoa_median_deg"] < 0.03
    assert table.loc["twin", "misplaced_rate"] == 0


def test_the_errors_cover_a_wrong_map_and_parked_cars():
    row = results(
        {"channel": DENSE | WRONG | {"trials_a_map": 10, "parked_cars": 3}}, ["twin"]
    ).loc["twin"]
    assert row["position_median_m"] < 0.1
    assert row["position_coverage"] > 0.85


@pytest.mark.filterwarnings("ignore:.*not located")
def test_many_scans_correct_the_map(courtyard, tmp_path):
    walls, before, after = corrected(courtyard, tmp_path, 60)
    walls = walls[walls["scans"] > 20]
    assert (
        np.linalg.norm(walls["turn_deg"] - walls["true_deg"])
        < np.linalg.norm(walls["true_deg"]) / 3
    )
    assert np.linalg.norm(walls["shift_m"] - walls["true_m"]) < np.linalg.norm(walls["true_m"])
    assert np.median(after) < 1.2 * np.median(before)


def test_the_command_writes_its_tables_and_plan(courtyard, cli):
    cli("simulate", courtyard, "--trials", 5, "--set", "channel.bounces=2")
    said = cli(
        "locate", "scans.npz", "--scenario", courtyard, "--plan", "plan.png", "--truth", "truth.csv"
    )
    assert "Located 5 of 5" in said
    assert list(pd.read_csv("positions.csv"))[:9] == [
        "scan",
        *XYZ,
        *SE,
        "clock_offset_s",
        "unexplained",
    ]
    assert Path("plan.png").stat().st_size
    cli("locate", "scans.npz", "--scenario", courtyard)  # its own output may be replaced
    assert "twin needs a scene" in cli("evaluate", "synthetic", "--methods", "twin", status=2)
    assert "raysense locate" in cli(
        "estimate", "scans.npz", "--paths", "auto", "--method", "twin", status=2
    )
