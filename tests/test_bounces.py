"""Second and third bounces, and the direct path."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense._scene.site import load_site
from raysense._tracing import backend, beams, chunks, loaded, probes

from oracles import C
from sites import (
    RECEIVER,
    TRANSMITTER,
    built_in,
    courtyard_shapes,
    gains,
    quad,
    write_scenario,
    write_scene,
)


def test_the_box_has_all_paths_of_its_lattice_of_images():
    paths = raysense.trace(built_in("box"), transmitters=3000, bounces=3, direct=True)
    counts = pd.crosstab(paths["transmitter"], paths["bounces"])
    assert counts.shape == (3000, 4)
    assert (counts == [1, 6, 18, 38]).all(axis=None)

    own = paths[paths["transmitter"] == 0]
    low, size = np.array([-5, -5, 0]), np.array([10, 10, 5])
    inside = own[["tx_x_m", "tx_y_m", "tx_z_m"]].iloc[0].to_numpy() - low
    cells = np.array([cell for cell in product(range(-3, 4), repeat=3) if sum(map(abs, cell)) <= 3])
    mirrored = low + cells * size + np.where(cells % 2, size - inside, inside)
    by_hand = np.linalg.norm(mirrored - [1, -2, 2], axis=1)
    assert sorted(own["delay_s"] * C) == pytest.approx(sorted(by_hand), abs=1e-5)


def test_a_path_right_into_a_corner_counts_once_and_has_its_gain():
    scenario = write_scenario(".", "box", receiver=[2, 2, 2])
    paths = raysense.trace(scenario, positions=[[-1, -1, 2], [-1.001, -1, 2.0003]], bounces=2)
    assert pd.crosstab(paths["transmitter"], paths["bounces"]).to_numpy().tolist() == [[6, 18]] * 2
    on, beside = (np.sort(np.abs(gains(own))) for _, own in paths.groupby("transmitter"))
    assert on == pytest.approx(beside, rel=0.01)


def test_a_second_bounce_by_hand(courtyard):
    paths = raysense.trace(courtyard, positions=[TRANSMITTER], bounces=2, direct=True)
    paths = paths.set_index("reflector")
    # The line to the image at (37, 35) crosses the east wall's plane first, so that bounce is last.
    assert paths.loc["north > east", "delay_s"] * C == pytest.approx(np.linalg.norm([37, 50, 3]))
    assert "east > north" not in paths.index
    direct, length = paths.loc["direct"], np.linalg.norm(TRANSMITTER - RECEIVER)
    assert (direct["bounces"], direct["surface"]) == (0, "none")
    assert direct["gain_re"] == pytest.approx(C / 28e9 / (4 * np.pi * length), rel=1e-4)
    assert set(paths.filter(like="ground", axis=0)["surface"]) == {"ground"}


@pytest.mark.parametrize("name", ["simple_street_canyon", "munich", "florence", "inha"])
def test_exact_has_the_second_bounces_of_sionnas_solver(name):
    ours, solved = (
        raysense.trace(built_in(name), transmitters=6, bounces=2, direct=True, engine=engine)
        for engine in ("exact", "sionna")
    )
    both = solved.merge(ours, on=["transmitter", "reflector"], suffixes=("", "_ours"))
    both = both[(both["delay_s"] - both["delay_s_ours"]).abs() < 0.02e-9]
    assert len(both) == len(solved) >= 0.9 * len(ours)
    assert (solved["bounces"] == 2).sum() >= 6
    for angle in ("zenith_deg", "azimuth_deg"):
        assert (both[angle] - both[f"{angle}_ours"]).abs().max() < 0.05
    for part in ("gain_re", "gain_im", "gain_h_re", "gain_h_im"):
        assert ((both[part] - both[f"{part}_ours"]).abs() / np.abs(gains(both))).max() < 0.03


def crossing(start, end, triangles):
    """How far along the segment it meets each triangle, or NaN."""
    corner, edges = triangles[:, 0], triangles[:, 1:] - triangles[:, :1]
    matrix = np.dstack([np.broadcast_to(end - start, corner.shape), -edges[:, 0], -edges[:, 1]])
    regular = np.abs(np.linalg.det(matrix)) > 1e-9
    matrix[~regular] = np.eye(3)
    along, a, b = np.linalg.solve(matrix, (corner - start)[..., None])[..., 0].T
    inside = regular & (a >= 0) & (b >= 0) & (a + b <= 1) & (along > 1e-9) & (along < 1 - 1e-9)
    return np.where(inside, along, np.nan)


def brute_force(triangles, transmitter):
    """The lengths of all second bounces, from every pair of triangles."""
    normal = np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)

    def mirrored(point, t):
        return point - 2 * ((point - triangles[t, 0]) @ normal[t]) * normal[t]

    for first, last in product(range(len(triangles)), repeat=2):
        once = mirrored(transmitter, first)
        twice, corners = mirrored(once, last), [RECEIVER]
        for image, t in ((twice, last), (once, first)):
            along = crossing(corners[-1], image, triangles[[t]])[0]
            if np.isnan(along):
                break
            corners.append(corners[-1] + along * (image - corners[-1]))
        else:
            legs = zip(corners, [*corners[1:], transmitter], strict=True)
            if all(np.isnan(crossing(*leg, triangles)).all() for leg in legs):
                yield np.linalg.norm(twice - RECEIVER)


@pytest.mark.parametrize("seed", range(3))
def test_brute_force_finds_the_same_second_bounces_among_obstacles(tmp_path, seed):
    rng, shapes = np.random.default_rng(seed), courtyard_shapes()
    for i, corner in enumerate(rng.uniform([-18, -18, 0], [12, 12, 1], (7, 3))):
        shapes[f"screen{i}"] = quad(
            corner, *(corner + rng.normal([[0, 0, 0], [0, 0, 7]], [5, 5, 1]))
        )
    write_scene(tmp_path, shapes)
    positions = rng.uniform([-19, -19, 0.5], [19, 19, 9], (25, 3))
    paths = raysense.trace(write_scenario(tmp_path), positions=positions, bounces=2)
    paths, triangles = paths[paths["bounces"] == 2], np.concatenate(list(shapes.values()))
    assert len(paths) > 100
    for i, position in enumerate(positions):
        ours = sorted(paths.loc[paths["transmitter"] == i, "delay_s"] * C)
        assert ours == pytest.approx(sorted(brute_force(triangles, position)), abs=1e-6)


def test_shadows_and_batches_lose_no_second_bounce(monkeypatch):
    pruned = raysense.trace("inha", transmitters=1000, bounces=2)
    with backend.tracer():
        from raysense._tracing import exact
    monkeypatch.setattr(beams, "_shadows", lambda *_: np.zeros((0, 5, 4)))
    monkeypatch.setattr(beams, "_BATCH", 100)
    monkeypatch.setattr(exact, "_KEPT_BEAMS", 300)
    monkeypatch.setattr(loaded, "_loaded", {})
    monkeypatch.setitem(chunks.CHUNK_SIZE, "exact", 600)
    pd.testing.assert_frame_equal(raysense.trace("inha", transmitters=1000, bounces=2), pruned)


def test_in_an_intricate_site_third_bounces_come_from_the_solver_with_a_word(
    courtyard, monkeypatch
):
    whole = raysense.trace(courtyard, transmitters=2, bounces=3)
    monkeypatch.setattr(probes, "_MOST_SECOND_BEAMS", 5)
    with pytest.warns(
        raysense.RaysenseWarning, match="Sionna's solver, which is slow and may miss"
    ):
        solved = raysense.trace(courtyard, transmitters=2, bounces=3)
    assert set(solved["reflector"]) <= set(whole["reflector"])
    assert len(solved) >= 0.9 * len(whole)
    with pytest.warns(raysense.RaysenseWarning, match="may miss"):
        raysense.simulate(courtyard, trials=2, settings={"channel.bounces": 3})


def test_the_channel_holds_the_paths_that_are_asked_for(courtyard):
    from raysense._api.simulation import point_of
    from raysense._experiments.prepare import Preparer
    from raysense._parallel.runner import Runner

    fixed = {"center_m": TRANSMITTER[:2], "size_m": [0, 0], "height_m": [2, 2]}
    paths = raysense.trace(courtyard, positions=[TRANSMITTER], bounces=2, direct=True)
    walls = paths["reflector"].isin(["east", "north", "west"])
    for channel, bounces in (
        ({"direct_path": True}, [0]),
        ({"bounces": 2}, [2]),
        ({"bounces": 2, "other_paths": True, "direct_path": True}, [0, 1, 2]),
    ):
        point = point_of(courtyard, {"transmitters": fixed, "channel": channel})
        (trials,) = Preparer(Runner()).prepare(point, 2, 0).trials()
        wanted = paths.loc[walls | paths["bounces"].isin(bounces), "delay_s"]
        assert sorted(trials.drawn.delay[0]) == pytest.approx(sorted(wanted), abs=1e-15)
        assert trials.solving is None


@pytest.mark.filterwarnings("ignore:A Gaussian fits")
def test_the_direct_path_and_a_second_bounce_can_be_priors(courtyard, cli):
    names = ["west > east", "direct", "west"]
    priors = raysense.fit_priors(courtyard, walls=names, realizations=2000)
    assert priors.reflector.tolist() == names
    table = raysense.trace(courtyard, transmitters=2000, bounces=2, direct=True)
    assert np.degrees(priors.azimuth_mean) == pytest.approx(
        table.groupby("reflector")["azimuth_deg"].mean()[names].to_numpy()
    )
    assert raysense.fit_priors(table, walls=names).azimuth_mean == pytest.approx(
        priors.azimuth_mean
    )
    assert raysense.fit_priors(table).reflector.tolist() == ["east", "north", "west"]
    chosen = raysense.fit_priors(
        courtyard, count=6, settings={"paths": {"direct": True, "bounces": 2}}
    )
    assert "direct" in chosen.reflector
    assert any(" > " in name for name in chosen.reflector)

    settings = {"paths.walls": names}
    results = raysense.evaluate(
        courtyard, methods=["refined"], snr_db=20, trials=20, settings=settings
    )
    assert results["aoa_median_deg"].item() < 1
    assert "direct" in cli("scene", "show", courtyard, "--set", f"paths.walls={names}")


def test_the_plans_rays_follow_each_bounce(courtyard):
    from raysense._api.scenes import site_paths

    view = site_paths(
        raysense.load_scenario(courtyard, settings={"paths.walls": ["west > east"]}), 0
    )
    ray = view.rays(0)[0]
    assert ray[1:3, 0] == pytest.approx([-20, 20], abs=1e-3)
    length = np.linalg.norm(np.diff(ray, axis=0), axis=1).sum()
    assert length == pytest.approx(view.drawn.realizations.delay[0, 0] * C, abs=1e-2)


def test_scattering_weakens_a_path_at_each_bounce(courtyard):
    site, position = load_site(raysense.load_scenario(courtyard)), TRANSMITTER[None]
    plain, rough = (
        chunks.TraceChunk(s, position, (0, 1, 2)).run() for s in (site, site.scattering(0.6))
    )
    bounces = (plain["triangles"] >= 0).sum(axis=1)
    assert rough["gain"] / plain["gain"] == pytest.approx(0.8**bounces, rel=1e-4)


def test_bad_depths_are_refused(courtyard, cli):
    assert "bounces" in cli("trace", courtyard, "--bounces", 4, status=2)
    assert "--direct" in cli("trace", courtyard, "--bounces", 0, status=2)
    cli("trace", courtyard, "--bounces", 0, "--direct", "--transmitters", 5)
    assert pd.read_csv("paths.csv")["reflector"].tolist() == ["direct"] * 5
