"""One link, worked by hand and written down as each tracer's specification has it.

The receiver is at (0, 0, 2) and the transmitter 6 m north. A wall at x = 4 gives a path of two
3-4-5 triangles, and so does a mast at (−4, 3), which diffracts.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import raysense
from raysense import RaysenseWarning

from oracles import C
from sites import gains, quad, write_scene
from stock import stock_scene, stock_solver

CARRIER, HERE, THERE = 3.5e9, [0, 0, 2], [0, 6, 2]
SLANT = np.degrees(np.arctan2(3, 4))
LENGTH, ARRIVES, LEAVES = np.array(
    [[6, 10, 10], [90, SLANT, 180 - SLANT], [-90, -SLANT, SLANT + 180]]
)
GAIN = np.array([1e-3, -4e-4, 1e-4j])  # the wall turns the phase by π, and the mast by π/2
FIELD = GAIN * np.exp(-2j * np.pi * CARRIER * LENGTH / C)
POWER_DB = 20 * np.log10(np.abs(GAIN))
AT_RX = {"receiver": {"end": "rx", "node": 0, "facing_deg": 90}}


def assert_by_hand(table, count=3):
    table = table[table["transmitter"] == 0]
    assert table["delay_s"].to_numpy() * C == pytest.approx(LENGTH[:count])
    assert table["azimuth_deg"].to_numpy() == pytest.approx(ARRIVES[:count], abs=1e-4)
    assert table["zenith_deg"].to_numpy() == pytest.approx(90)
    assert gains(table) == pytest.approx(GAIN[:count], rel=1e-3)
    assert table["bounces"].tolist() == [0, 1, 0][:count]
    assert table["surface"].tolist() == ["none", "wall", "other"][:count]


def write_insite(turn=0.0, stretch=1.0):
    lines = ["# <number of receiver points>", "1", "0 3", "-60 2e-8 1e-9"]
    for i, (route, via) in enumerate([("", []), ("R-", [[4, 3, 2]]), ("D-", [[-4, 3, 2]])]):
        phase, delay = np.angle(FIELD[i], deg=True), stretch * LENGTH[i] / C
        row = [i + 1, len(via), POWER_DB[i], phase, delay, 90, ARRIVES[i] + turn, 90, LEAVES[i]]
        points = (" ".join(map(str, point)) for point in (THERE, *via, HERE))
        lines += [" ".join(map(str, row)), f"Tx-{route}Rx", *points]
    Path("room.paths.t001_01.r002.p2m").write_text("\n".join(lines))
    return "room.paths.t001_01.r002.p2m"


def write_deepmimo(folder, shift=0):
    """As its converter copies an InSite run: the phase unchanged, and a digit an interaction."""
    arrays = {"power": POWER_DB, "phase": np.angle(FIELD, deg=True), "delay": LENGTH / C}
    arrays |= {"aoa_el": [90] * 3, "aoa_az": ARRIVES, "aod_el": [90] * 3, "aod_az": LEAVES}
    arrays |= {"inter": [0, 1, 2], "rx_pos": HERE, "tx_pos": np.add(THERE, [0, 0, shift])}
    Path(folder).mkdir(parents=True)
    for key, array in arrays.items():
        np.savez(Path(folder, f"{key}_t000_tx000_r001.npz"), **{key: np.array([array], float)})
    rt_params = {"raytracer_name": "Remcom Wireless Insite", "frequency": CARRIER}
    Path(folder, "params.json").write_text(json.dumps({"rt_params": rt_params}))
    return folder


def write_nist(phase, keys=str, turn=(0, 0, 0), seen=None, config=f"carrierFrequency\t{CARRIER}"):
    """Each node's angles are in its own frame. The software traces no diffraction."""
    zenith, azimuth = seen or ([90, 90], ARRIVES[:2].tolist())
    columns = {"Delay": LENGTH[:2] / C, "Gain": POWER_DB[:2], "Phase": phase}
    columns |= {"AODEL": [90, 90], "AODAZ": LEAVES[:2], "AOAEL": zenith, "AOAAZ": azimuth}
    record = {"TX": 1, "RX": 0, "PAA_TX": 0, "PAA_RX": 0}
    record |= {key: [np.array(cells, float).tolist()] for key, cells in columns.items()}
    Path("qdOutput.json").write_text(json.dumps({keys(key): one for key, one in record.items()}))
    for name, row in {"Position0": HERE, "Position1": THERE, "Rotation0": np.radians(turn)}.items():
        np.savetxt(f"Node{name}.dat", [row], delimiter=",")
    Path("paraCfgCurrent.txt").write_text(f"ParameterName\tParameterValue\n{config}\n")
    return "qdOutput.json"


def test_insite_reads_alike_directly_and_through_deepmimo():
    assert_by_hand(raysense.load_paths(write_deepmimo("scenario"), settings=AT_RX))
    told = AT_RX | {"radio.carrier_hz": CARRIER}
    assert_by_hand(raysense.load_paths(write_insite(), settings=told))
    with pytest.warns(RaysenseWarning, match="Give it as radio.carrier_hz"):
        raysense.load_paths(write_insite(), settings=AT_RX)


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"turn": 40}, "arrive 40° from where"), ({"stretch": 1e3}, "1e\\+03 times as long")],
)
def test_a_frame_or_a_unit_that_contradicts_the_positions_is_questioned(fault, message):
    with pytest.warns(RaysenseWarning, match=message):
        raysense.load_paths(write_insite(**fault), settings=AT_RX | {"radio.carrier_hz": CARRIER})


def test_the_snapshots_of_a_dynamic_scenario_count_as_transmitters():
    for step in (0, 1, 10, 2):
        write_deepmimo(f"walk/scene_{step}", shift=step * 1e-3)
    table = raysense.load_paths("walk", settings=AT_RX)
    assert_by_hand(table)
    heights = table.groupby("transmitter")["tx_z_m"].first()
    assert heights.to_numpy() == pytest.approx([2, 2.001, 2.002, 2.01])


@pytest.mark.parametrize(
    "phase", [[0, np.pi], ([0, np.pi] + 2 * np.pi * CARRIER * LENGTH[:2] / C) % (2 * np.pi)]
)
@pytest.mark.parametrize("keys", [str, lambda key: key.lower().replace("_", "")])
def test_nist_with_and_without_the_carriers_phase_and_in_either_spelling(phase, keys):
    assert_by_hand(raysense.load_paths(write_nist(phase, keys), settings=AT_RX), 2)


@pytest.mark.parametrize(
    ("turn", "seen"),
    [
        ((40, 0, 0), ([90, 90], [50, SLANT - 40])),
        # Turned to the north-west and then onto its back: x is north, y is up and z is east.
        ((90, 90, 0), ([90, SLANT], [0, 0])),
    ],
)
def test_nists_angles_are_turned_out_of_the_nodes_frame(turn, seen):
    table = raysense.load_paths(write_nist([0, np.pi], turn=turn, seen=seen), settings=AT_RX)
    assert_by_hand(table, 2)


def test_nist_without_phases_has_a_direct_path_a_wall_and_its_own_default_carrier():
    from raysense._formats.tracers.nist import read_nist

    file = write_nist([0, 0], config="")
    assert raysense.load_paths(file, settings=AT_RX)["surface"].tolist() == ["none", "wall"]
    assert read_nist(Path(file)).carrier == 60e9


@pytest.fixture
def room(tmp_path):
    """With a screen between the ends, which the wall's path goes round."""
    walls = {"wall": quad([4, -9, 0], [4, 9, 0], [4, -9, 4])}
    walls["screen"] = quad([-1, 3, 0], [1, 3, 0], [-1, 3, 4])
    scene = stock_scene(write_scene(tmp_path, walls))
    scene.frequency = CARRIER
    scene.get("rx").position, scene.get("tx").position = HERE, THERE
    scene.get("rx").orientation = [np.pi / 2, 0, 0]
    return scene


def test_sionnas_defaults_pass_through_a_screen_and_that_is_no_bounce(room):

    paths = stock_solver()(room, max_depth=1, samples_per_src=10**5)
    table = raysense.load_paths(paths, settings=AT_RX)
    assert table["delay_s"].to_numpy() * C == pytest.approx([6, 10], rel=1e-5)
    assert table[["bounces", "transmissions"]].to_numpy().tolist() == [[0, 1], [1, 0]]
    assert table["surface"].tolist() == ["other", "wall"]

    names = ("tau", "theta_r", "phi_r", "theta_t", "phi_t", "interactions", "sources", "targets")
    saved = {name: np.array(getattr(paths, name)) for name in names}
    baseband = paths.cir(normalize_delays=False, out_type="numpy")[0]
    for a in (np.array(paths.a), baseband):
        np.savez("paths.npz", a=a, frequency=CARRIER, **saved)
        again = raysense.load_paths("paths.npz", settings=AT_RX)
        assert again["surface"].tolist() == ["other", "wall"]
        assert gains(again) == pytest.approx(gains(table), rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*no ground plane")
def test_a_scene_keeps_its_edits_its_antenna_and_its_band(room, tmp_path, monkeypatch):
    from sionna import rt

    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(tmp_path / "cache"))
    room.radio_materials["itu_concrete"].relative_permittivity = 2.0
    stock = stock_solver()(room, max_depth=1, refraction=False, samples_per_src=10**5)
    theirs = gains(raysense.load_paths(stock, settings=AT_RX))
    assert gains(raysense.trace(room, workers=1)) == pytest.approx(theirs, rel=1e-3)

    room.bandwidth = 400e6
    room.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="tr38901", polarization="H")
    scenario = raysense.load_scenario(room)
    assert (scenario.antenna.pattern, scenario.antenna.polarization) == ("tr38901", "H")
    assert scenario.radio.bandwidth_hz == 400e6
    room.get("tx").velocity, room.get("rx").orientation = [1, 0, 0], [0, 0.3, 0]
    room.tx_array = room.rx_array
    with pytest.warns(RaysenseWarning, match=r"transmitter's pattern.*pitch.*velocity of tx"):
        raysense.load_scenario(room)
