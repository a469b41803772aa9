"""Paths from other tracers, and priors for paths that name no wall.

The files are written here from the courtyard's paths, with the transmitter and the receiver
swapped where the format has it so.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import raysense

from oracles import C, unit
from sites import RECEIVER, TRANSMITTER, courtyard_shapes, gains, write_courtyard, write_scene
from stock import stock_scene, stock_solver

pytestmark = pytest.mark.filterwarnings("ignore:A Gaussian fits")

AT_TX = {"receiver": {"end": "tx", "facing_deg": 90}}  # so that azimuths are the scene's own
ANGLES = ["zenith_mean_deg", "zenith_std_deg", "azimuth_mean_deg", "azimuth_std_deg"]


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """With `far_…` for the angles at the moving end."""
    paths = raysense.trace(
        write_courtyard(tmp_path_factory.mktemp("site")), transmitters=60, direct=True
    )
    flips = {"east": 0, "west": 0, "north": 1, "south": 1, "ground": 2, "direct": 3}
    heading = -unit(*np.radians(paths[["zenith_deg", "azimuth_deg"]].to_numpy().T))
    heading = heading.reshape(len(paths), 3) * (
        1 - 2 * np.eye(4)[paths["reflector"].map(flips), :3]
    )
    return paths.sort_values(["transmitter", "delay_s"]).assign(
        far_zenith=pd.Series(np.degrees(np.arccos(heading[:, 2]))),
        far_azimuth=pd.Series(np.degrees(np.arctan2(heading[:, 1], heading[:, 0]))),
        power=lambda table: 20 * np.log10(np.abs(gains(table))),
        phase=lambda table: np.angle(gains(table), deg=True),
    )


def users(traced):
    return traced.groupby("transmitter")[["tx_x_m", "tx_y_m", "tx_z_m"]].first().to_numpy()


def write_deepmimo(traced, tracer="Sionna Ray Tracing", suffix="npz", stations=1):
    def padded(column):
        rows = traced[column].to_numpy(float).reshape(60, -1)
        return np.pad(rows, [(0, 1), (0, 3)], constant_values=np.nan)  # a user without paths

    columns = {"power": "power", "phase": "phase", "delay": "delay_s", "inter": "bounces"}
    columns |= {"aod_el": "zenith_deg", "aod_az": "azimuth_deg"}
    arrays = {key: padded(name) for key, name in columns.items()}
    arrays |= {"aoa_el": padded("far_zenith"), "aoa_az": padded("far_azimuth")}
    arrays |= {"tx_pos": RECEIVER[None], "rx_pos": np.vstack([users(traced), [99, 99, 1]])}
    if "Sionna" not in tracer:
        arrays["phase"] -= 360 * 28e9 * arrays["delay"] % 360
    if "Omniverse" in tracer:
        arrays["aod_el"], arrays["aoa_el"] = 90 - arrays["aod_el"], arrays["aoa_el"] - 90
        arrays["aoa_az"] += 180
    folder = Path("scenario")
    folder.mkdir()
    rt_params = {"raytracer_name": tracer, "frequency": 28e9}
    (folder / "params.json").write_text(json.dumps({"rt_params": rt_params}))
    for station in range(stations):
        for key, array in arrays.items():
            file = folder / f"{key}_t000_tx{station:03}_r001.{suffix}"
            savemat(file, {key: array}) if suffix == "mat" else np.savez(file, **{key: array})
    return folder


def write_insite(traced, phases=True):
    lines = ["# Receiver Set: users", "61"]
    for number, own in traced.groupby("transmitter"):
        lines += [f"{number + 1} {len(own)}", "-80.0 0.1E-06 0.1E-07"]
        for i, path in enumerate(own.itertuples(), 1):
            phase = path.phase - 360 * 28e9 * path.delay_s % 360
            numbers = [path.power, *[phase] * phases, path.delay_s, path.far_zenith]
            numbers += [path.far_azimuth % 360, path.zenith_deg, path.azimuth_deg % 360]
            lines.append(" ".join(map(str, [i, path.bounces, *numbers])))
            lines.append("Tx-" + "R-" * path.bounces + "Rx")
            points = [RECEIVER, *[(0, 0, 0)] * path.bounces, users(traced)[number]]
            lines += [" ".join(map(str, point)) for point in points]
    file = Path("site.paths.t001_01.r002.p2m")
    file.write_text("\r\n".join([*lines, "61 0"]))
    return file


def write_nist(traced):
    def record(tx, near, far):
        names = ["Delay", "Gain", "AODEL", "AODAZ", "AOAEL", "AOAAZ"]
        columns = dict(zip(names, ["delay_s", "power", *near, *far], strict=True))
        values = {key: traced[name].to_numpy().reshape(60, -1) for key, name in columns.items()}
        values["Phase"] = np.pi * traced["bounces"].to_numpy().reshape(60, -1)
        lists = {key: array.tolist() for key, array in values.items()}
        return json.dumps({"TX": tx, "RX": 1 - tx, "PAA_TX": 0, "PAA_RX": 0, **lists})

    ends = ["zenith_deg", "azimuth_deg"], ["far_zenith", "far_azimuth"]
    Path("qdOutput.json").write_text(record(0, *ends) + "\n" + record(1, *ends[::-1]) + "\n")
    np.savetxt("NodePosition0.dat", [RECEIVER], delimiter=",")
    np.savetxt("NodePosition1.dat", users(traced), delimiter=",")
    Path("paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\ncarrierFrequency\t60e9\n")
    return Path("qdOutput.json")


def assert_same_paths(table, traced, phases=True):
    for column in ("transmitter", "bounces", "surface"):
        assert table[column].tolist() == traced[column].tolist()
    for column in ("delay_s", "zenith_deg", "azimuth_deg", "tx_x_m"):
        assert table[column].to_numpy() == pytest.approx(traced[column].to_numpy(), rel=1e-4, abs=0)
    ratio = gains(table) / gains(traced)
    assert (ratio if phases else np.abs(ratio)) == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    "tracer", ["Sionna Ray Tracing", "Remcom Wireless Insite", "Aerial Omniverse Digital Twin"]
)
def test_deepmimo(traced, tracer, suffix):
    folder = write_deepmimo(traced, tracer, suffix)
    table = raysense.load_paths(folder, settings=AT_TX)
    assert_same_paths(table, traced)
    assert set(table["transmitters"]) == {61}
    user = raysense.load_paths(
        folder, settings={"receiver": {"end": "rx", "node": 0, "facing_deg": 90}}
    )
    first = traced[traced["transmitter"] == 0]
    assert user["zenith_deg"].to_numpy() == pytest.approx(first["far_zenith"].to_numpy())
    assert user["azimuth_deg"].to_numpy() == pytest.approx(first["far_azimuth"].to_numpy())


@pytest.mark.parametrize("phases", [True, False])
def test_insite(traced, phases):
    told = AT_TX | {"radio.carrier_hz": 28e9}
    table = raysense.load_paths(write_insite(traced, phases), settings=told)
    assert_same_paths(table, traced, phases)


def test_one_insite_run_gives_the_same_scans_directly_and_through_deepmimo(traced):
    told = AT_TX | {"radio.carrier_hz": 28e9, "channel.other_paths": True}
    direct, converted = (
        raysense.simulate(source, trials=5, settings=told)[0]["samples"]
        for source in (write_insite(traced), write_deepmimo(traced, "Remcom Wireless Insite"))
    )
    assert direct == pytest.approx(converted, rel=1e-5)


def test_nist_finds_the_node_that_stands_still_and_says_so(traced):
    with pytest.warns(raysense.RaysenseWarning, match="rx 0, which stands still"):
        table = raysense.load_paths(write_nist(traced), settings={"receiver.facing_deg": 90})
    assert_same_paths(table, traced, phases=False)
    with pytest.warns(raysense.RaysenseWarning, match="Say where it faces"):
        raysense.load_paths("qdOutput.json", settings={"receiver.node": 0})


@pytest.mark.parametrize("synthetic_array", [True, False])
def test_sionnas_paths(tmp_path, traced, synthetic_array):
    scene, traced = stock_scene(write_scene(tmp_path, courtyard_shapes())), traced[:18]
    from sionna import rt

    scene.remove("tx")
    scene.get("rx").position = RECEIVER.tolist()
    for i, position in enumerate(users(traced)):
        scene.add(rt.Transmitter(f"tx{i}", position=position.tolist()))
    options = {"refraction": False, "samples_per_src": 10**5, "synthetic_array": synthetic_array}
    paths = stock_solver()(scene, max_depth=1, **options)
    assert_same_paths(
        raysense.load_paths(paths, settings={"receiver": {"end": "rx", "facing_deg": 90}}), traced
    )
    assert len(raysense.fit_priors(paths, settings={"receiver": {"end": "rx", "facing_deg": 90}}))


def test_a_scene_from_a_notebook_is_traced_as_it_stands(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(tmp_path / "cache"))
    scene = stock_scene(write_scene(tmp_path, courtyard_shapes()))
    from sionna import rt

    scene.frequency = 3.5e9
    scene.get("tx").position, scene.get("rx").position = TRANSMITTER.tolist(), RECEIVER.tolist()
    scene.get("rx").orientation = [np.pi / 2, 0, 0]
    for one in scene.objects.values():
        one.position = one.position + [0, 1, 0]  # noqa: RUF005 - a vector
        one.radio_material = scene.get("own") or rt.RadioMaterial("own", relative_permittivity=9)
    stock = stock_solver()(scene, max_depth=1, refraction=False, samples_per_src=10**5)
    theirs = raysense.load_paths(stock, settings={"receiver": {"end": "rx", "facing_deg": 90}})
    ours = raysense.trace(scene, direct=True).sort_values("delay_s")
    assert_same_paths(theirs, ours)
    assert np.abs(ours["delay_s"] * C - np.linalg.norm([3, 52, 3])).min() < 1e-4

    region = {"transmitters": {"center_m": [2, 4], "size_m": [9, 9], "height_m": [1, 3]}}
    assert len(raysense.fit_priors(scene, settings=region)) == 3
    scans, _ = raysense.simulate(scene, trials=2, settings=region)
    assert scans["frequencies_hz"].mean() == pytest.approx(3.5e9, rel=0.01)
    scene.remove("rx")
    with pytest.raises(raysense.InputError, match="has 0 receivers"):
        raysense.trace(scene)


@pytest.mark.parametrize("write", [write_deepmimo, write_insite, write_nist])
def test_each_format_gives_the_traced_priors_and_runs(traced, write, cli):
    source, options = write(traced), ["--set", "receiver.facing_deg=90", "--set", "receiver.end=tx"]
    cli("priors", source, *options)
    wanted = raysense.fit_priors(traced).to_frame()[ANGLES]
    assert pd.read_csv("priors.csv")[ANGLES].to_numpy() == pytest.approx(wanted.to_numpy())
    cli("simulate", source, *options, "--trials", 5, "-o", "scans.npz", "--truth", "truth.csv")
    carrier = np.load("scans.npz")["frequencies_hz"].mean()
    assert carrier == pytest.approx(60e9 if write is write_nist else 28e9, rel=0.01)
    said = cli("evaluate", source, *options, "--methods", "crb", "--trials", 40, "-o", "first")
    assert "the other 30 serve 40 trials" in said
    cli("run", "first/manifest.json", "-o", "again")
    assert Path("first/results.csv").read_bytes() == Path("again/results.csv").read_bytes()


def test_trials_from_a_table_are_its_own_paths_and_not_those_of_the_priors(traced):
    from raysense._api.simulation import point_of
    from raysense._experiments.prepare import Preparer
    from raysense._parallel.runner import Runner

    point, preparer = point_of(traced, {"channel.other_paths": True}), Preparer(Runner())
    (trials,) = preparer.prepare(point, 30, 0).trials()
    fitted = preparer.survey(point, 0).drawn.realizations
    assert trials.drawn.delay.shape == (30, 6)
    east = traced.loc[traced["reflector"] == "east", "delay_s"]
    assert sorted([*fitted.delay[:, 0], *trials.drawn.delay[:, 0]]) == sorted(east)
    with pytest.raises(raysense.InputError, match="paths of 2 bounces, and the table marks none"):
        raysense.simulate(traced, trials=2, settings={"channel.bounces": 2})


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("site.power.t001_01.r002.p2m", "another output of Wireless InSite"),
        ("site.Study.sqlite", "Wireless InSite project"),
        ("Tx0Rx1.txt", "ns-3 output of NIST"),
        ("BS1_UE_0-1000.mat", "DeepMIMO scenario of version 3"),
        ("sionna_paths.pkl", "pickle"),
        ("rays.str", "WinProp"),
    ],
)
@pytest.mark.parametrize("command", ["priors", "evaluate"])
def test_a_known_format_that_is_not_read_is_named(cli, command, name, named):
    Path(name).write_text("1 2 3")
    assert named in cli(command, name, status=2)


def test_damaged_and_ambiguous_files_get_one_line(traced, cli):
    file = write_insite(traced)
    text = file.read_text()
    file.write_text(text[: text.index("Tx-", len(text) // 2)])
    assert "it ends where the path's interactions should follow" in cli("priors", file, status=2)
    file.write_text(text.replace("-80.0", "n/a", 1))
    assert "line 4: expected the receiver's power" in cli("priors", file, status=2)
    file = write_nist(traced)
    file.write_text(file.read_text()[:-99])
    assert "line 2: not valid JSON" in cli("priors", file, status=2)

    folder = write_deepmimo(traced, stations=2)
    assert "say which node is the receiver" in cli("priors", folder, status=2)
    assert "no node 7" in cli(
        "priors", folder, "--set", "receiver.end=tx", "--set", "receiver.node=7", status=2
    )
    np.savez(folder / "phase_t000_tx000_r001.npz", phase=np.array([{"a": 1}], dtype=object))
    assert "pickled objects are never loaded" in cli("priors", folder, status=2)


@pytest.mark.parametrize("site", ["inha", "florence"])
@pytest.mark.parametrize("count", [3, None])
def test_clusters_are_the_walls(site, count):
    paths = raysense.trace(site, transmitters=6000)
    bare = paths[["transmitter", "delay_s", "zenith_deg", "azimuth_deg", "gain_re", "gain_im"]]
    named = raysense.fit_priors(paths)
    found = raysense.fit_priors(bare.sample(frac=1, random_state=0), count=count)
    named, found = (priors.to_frame()[ANGLES].to_numpy() for priors in (named, found))
    assert found[:, ::2] == pytest.approx(named[:, ::2], abs=0.5)
    assert np.abs(np.log(found[:, 1::2] / named[:, 1::2])).max() < np.log(1.2)


def test_clusters_stand_out_of_clutter_and_hold_one_path_a_scan():
    rng, count = np.random.default_rng(0), 800
    means, spreads = np.array([[100, 60], [80, 100], [83, 104]]), np.array([[2, 6], [1, 1], [1, 1]])
    own = rng.normal(means, spreads, (count, 3, 2))
    angles = np.hstack([own, rng.uniform([30, 5], [150, 175], (count, 3, 2))]).reshape(-1, 2)
    table = pd.DataFrame(angles, columns=["zenith_deg", "azimuth_deg"])
    table = table.assign(scan=np.repeat(np.arange(count), 6)).sample(frac=0.9, random_state=0)
    found = raysense.fit_priors(table).to_frame()
    assert found[ANGLES[::2]].to_numpy() == pytest.approx(means, abs=0.5)
    assert found[ANGLES[1::2]].to_numpy() == pytest.approx(spreads, rel=0.2)
    assert found["share"].to_numpy() == pytest.approx(0.9, abs=0.05)


def test_a_receiver_learns_its_priors_from_blind_scans(cli):
    cli("simulate", "inha", "--trials", 200, "--set", "plate.criterion=none", "-o", "scans.npz")
    cli("estimate", "scans.npz", "--paths", "auto", "-o", "found.csv", "--workers", 1)
    cli("priors", "found.csv")
    learnt, traced = pd.read_csv("priors.csv"), raysense.fit_priors("inha").to_frame()
    error = (learnt[ANGLES[::2]] - traced[ANGLES[::2]]).to_numpy()
    assert (np.abs(error) < 4 * traced[ANGLES[1::2]].to_numpy() / np.sqrt(200)).all()
