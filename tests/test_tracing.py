import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense._maths.geometry import receiver_axes
from raysense._parallel.runner import Runner
from raysense._scene.materials import ITU_BANDS_GHZ
from raysense._scene.site import load_site
from raysense._tracing import backend, beams, chunks, llvm, loaded, probes

from oracles import C, band, plate_matrix, two_lines
from sites import (
    BOX,
    LENGTHS,
    RECEIVER,
    TRANSMITTER,
    built_in,
    courtyard_shapes,
    gains,
    lengths,
    quad,
    write_scenario,
    write_scene,
)
from stock import stock_paths, stock_scene


@pytest.mark.parametrize("name", ["box", "simple_street_canyon", "munich", "florence", "inha"])
def test_exact_equals_sionnas_solver(name):
    scenario = built_in(name)
    exact, solved = (
        raysense.trace(scenario, transmitters=8, engine=e) for e in ("exact", "sionna")
    )
    assert len(exact) >= 12
    keys = ["transmitter", "reflector", "surface"]
    pd.testing.assert_frame_equal(exact[keys], solved[keys])
    assert (exact["delay_s"] - solved["delay_s"]).abs().max() < 0.02e-9
    for angle in ("zenith_deg", "azimuth_deg"):
        assert (exact[angle] - solved[angle]).abs().max() < 0.05
    assert np.abs(gains(exact) / gains(solved) - 1).max() < 0.03


def test_exact_equals_stock_sionna_on_its_own_reading_of_the_scene():
    ours = raysense.trace("florence", transmitters=3)
    scene = stock_scene("florence")
    for _, paths in ours.groupby("transmitter"):
        paths = paths.sort_values("delay_s")
        position = paths[["tx_x_m", "tx_y_m", "tx_z_m"]].iloc[0]
        delay, gain = stock_paths(
            scene, position, raysense.load_scenario("florence").receiver.position_m
        )
        assert paths["delay_s"].to_numpy() == pytest.approx(delay, abs=0.02e-9)
        assert gains(paths) / gain == pytest.approx(1, abs=0.03)


def test_every_transmitter_in_the_box_has_six_paths():
    paths = raysense.trace(built_in("box"), transmitters=20_000)
    assert (np.bincount(paths["transmitter"]) == [6] * 20_000).all()
    assert paths["surface"].value_counts().to_dict() == {
        "wall": 80_000,
        "ground": 20_000,
        "ceiling": 20_000,
    }


def test_a_moving_sionna_receiver_gives_back_the_traced_angles(tmp_path):
    """Sionna supplies the channel at every stop, so each sign and frame is checked against it."""
    facing, orientation = 80.0, np.radians([12, 40, -9])
    shapes = {name: shape for name, shape in courtyard_shapes().items() if name != "south"}
    scene = stock_scene(write_scene(tmp_path, shapes))
    scenario = write_scenario(tmp_path, facing=facing, rest="[radio]\ncarrier_hz = 3.5e9")
    scene.frequency = 3.5e9  # where float32 delays still fix the phase well
    traced = raysense.trace(scenario, positions=[TRANSMITTER]).sort_values("azimuth_deg")
    right, ahead = np.radians(facing - 90), np.radians(facing)
    frame = np.array(
        [[np.cos(right), np.cos(ahead), 0], [np.sin(right), np.sin(ahead), 0], [0, 0, 1]]
    )
    assert receiver_axes(np.array([ahead, 0, 0])) == pytest.approx(frame)
    positions, frequencies, samples = two_lines(12, 3.5e9), band(64, 3.5e9), []
    for x, z in positions:
        stop = RECEIVER + frame @ plate_matrix(orientation) @ [x, 0, z]
        delay, gain = stock_paths(scene, TRANSMITTER, stop, rays=20_000)
        samples.append(gain @ np.exp(-2j * np.pi * np.outer(delay, frequencies)))
    scan = {
        "samples": np.array(samples),
        "positions_m": positions,
        "frequencies_hz": frequencies,
        "orientation_deg": np.degrees(orientation),
    }
    priors = pd.DataFrame(
        {
            "zenith_mean_deg": traced["zenith_deg"].round(-1),
            "azimuth_mean_deg": traced["azimuth_deg"].round(-1),
            "zenith_std_deg": 6,
            "azimuth_std_deg": 6,
        }
    )
    columns = ["zenith_deg", "azimuth_deg"]
    # Near Brewster's angle the ground's reflection turns in phase across the plate, which tilts the
    # wavefront by 0.14°. A plain fit of four paths shows the same.
    curved, fine = {"wavefront": "spherical"}, np.array([[0.1], [0.2], [0.1], [0.1]])
    for options, tolerance in (
        ({"method": "map"}, 2),
        (curved | {"method": "nomp"}, fine),
        (curved, fine),
    ):
        found = raysense.estimate(scan, priors, **options)
        assert (np.abs(found[columns].to_numpy() - traced[columns].to_numpy()) < tolerance).all()
    assert found["delay_s"].to_numpy() == pytest.approx(traced["delay_s"].to_numpy(), abs=0.05e-9)


@pytest.mark.filterwarnings("ignore:.*1 of the 2 positions have no path")
def test_the_courtyard_by_hand(courtyard):
    paths = raysense.trace(courtyard, positions=[[100, 100, -5], TRANSMITTER]).set_index(
        "reflector"
    )
    assert set(paths["transmitter"]) == {1}
    assert sorted(paths["delay_s"] * C) == pytest.approx(LENGTHS)
    assert paths.loc["east", "azimuth_deg"] == pytest.approx(np.degrees(np.arctan2(20, 37)))
    assert paths.loc["ground", "zenith_deg"] == pytest.approx(
        np.degrees(np.arccos(-7 / LENGTHS[0]))
    )


def test_a_path_on_a_shared_edge_or_vertex_counts_once(tmp_path):
    write_scene(tmp_path, courtyard_shapes(splits=6))  # a vertex at (0, ±20, 5), and edges above it
    positions = [[0, 5, 5], [0, 5, 7.3], [4, 5, 5]]
    paths = raysense.trace(write_scenario(tmp_path), positions=positions)
    assert (
        paths.groupby("transmitter")["reflector"].agg(sorted).tolist()
        == [sorted(courtyard_shapes())] * 3
    )


def test_an_obstacle_blocks_either_leg(tmp_path):
    near_receiver = quad([5, -14, 0], [5, -10, 0], [5, -14, 9])  # on the way from the east wall
    near_transmitter = quad([-2, 2, 0], [-2, 4, 0], [-2, 2, 9])  # on the way to the west wall
    write_scene(tmp_path, courtyard_shapes() | {"a": near_receiver, "b": near_transmitter})
    paths = raysense.trace(write_scenario(tmp_path), positions=[TRANSMITTER])
    assert set(paths["reflector"]) == {"north", "south", "ground"}


def test_dropping_hidden_triangles_loses_no_path(monkeypatch):
    culled = raysense.trace("florence", transmitters=2000)
    monkeypatch.setattr(beams, "_shadows", lambda *_: np.zeros((0, 5, 4)))
    monkeypatch.setattr(loaded, "_loaded", {})
    pd.testing.assert_frame_equal(raysense.trace("florence", transmitters=2000), culled)


def test_chunk_size_changes_nothing(courtyard, monkeypatch):
    whole = raysense.trace(courtyard, transmitters=50)
    monkeypatch.setitem(chunks.CHUNK_SIZE, "exact", 7)
    pd.testing.assert_frame_equal(raysense.trace(courtyard, transmitters=50), whole)


def test_a_receiver_inside_a_building_is_refused(tmp_path, cli):
    scenario = write_scenario(tmp_path, "inha", receiver=[-35, 55, 5])
    assert "inside a building, under 'campus_3" in cli("trace", scenario, status=2)
    assert not list(tmp_path.glob("*paths*"))
    assert "inside a building" in cli("scene", "show", scenario)
    assert (tmp_path / "plan.png").exists()
    assert (
        Runner().one(probes.SurroundingsChunk(load_site(raysense.load_scenario("inha"))))["roof"]
        < 0
    )


def test_a_box_without_paths_is_refused(courtyard, cli):
    scenario = write_scenario(courtyard.parent, rest=BOX.format([0, 0], [5, 5], [-9, -5]))
    for command in ("trace", "priors"):
        assert "has a specular path" in cli(command, scenario, status=2)
    assert lengths(scenario) == pytest.approx(LENGTHS)


def test_our_bands_are_sionnas():
    backend.start()
    from sionna.rt.radio_materials.itu import ITU_MATERIALS_PROPERTIES

    assert ITU_BANDS_GHZ.keys() == ITU_MATERIALS_PROPERTIES.keys()
    ghz = np.geomspace(1e-4, 500, 3000)
    for name, theirs in ITU_MATERIALS_PROPERTIES.items():
        ours, theirs = (
            np.any([(a <= ghz) & (ghz <= b) for a, b in bands], axis=0)
            for bands in (ITU_BANDS_GHZ[name], theirs)
        )
        assert (ours == theirs).all(), name


def doctor(**environment):
    inherited = {key: value for key, value in os.environ.items() if key != llvm.VARIABLE}
    command = [sys.executable, "-m", "raysense", "doctor"]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True)


def test_doctor_finds_an_llvm_by_itself():
    result = doctor()
    assert result.returncode == 0, result.stderr
    assert "Test trace: ok" in result.stdout


def test_an_unusable_llvm_of_the_users_is_reported_not_replaced():
    if "GPU" in backend.start():
        pytest.skip("a GPU needs no LLVM")
    old = [library for library in llvm.candidates() if llvm.major_version(library) < llvm.OLDEST]
    for library in ["missing.so", *old[:1]]:
        result = doctor(**{llvm.VARIABLE: library})
        assert result.returncode == 1
        assert f"{llvm.VARIABLE} is {library}" in result.stderr
        assert "Traceback" not in result.stderr


def test_without_any_llvm_the_message_says_what_to_install(monkeypatch):
    monkeypatch.delenv(llvm.VARIABLE, raising=False)
    monkeypatch.setattr(llvm, "candidates", lambda: iter(["missing.so"]))
    assert "apt install libllvm19" in llvm.choose_llvm()
    assert llvm.VARIABLE not in os.environ


def test_a_position_without_a_path_is_named(courtyard):
    with pytest.warns(raysense.RaysenseWarning, match="1 of the 2 positions .* transmitter 1"):
        paths = raysense.trace(courtyard, positions=[[3, 5, 2], [30, 0, 2]])
    assert set(paths["transmitter"]) == {0}
