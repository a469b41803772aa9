"""Any stops and any frequencies. The scans come from the plain formula, not from the simulator."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense._fit.bound import cramer_rao
from raysense._model.layout import Layout
from raysense._model.paths import Paths

from oracles import (
    PAPER_PLATE,
    SYNTHETIC,
    C,
    band,
    channel,
    errors,
    plate_matrix,
    scan_file,
    two_lines,
    unit,
)

HALF = C / 28e9 / 2
RNG = np.random.default_rng(0)
TURN = np.arange(32) * np.pi / 16
GRID = HALF * np.stack(np.meshgrid(range(8), range(8)), axis=-1).reshape(-1, 2)
LAYOUTS = {
    "a grid": (GRID, band(32)),
    "a circle": (5 * HALF * np.column_stack([np.cos(TURN), np.sin(TURN)]), band(32)),
    "shuffled lines": (RNG.permutation(two_lines()), band(32)),
    "unequal lines": (two_lines()[:27], band(32)),
    "skewed lines": (two_lines() @ [[1, 0.1], [0.4, 0.9]] * 0.95, band(32)),
    "tracked, far from the origin": (
        RNG.uniform(0, HALF, (40, 3)) * [12, 3, 12] + [0.3, -0.1, 0.5],
        band(32),
    ),
    "frequencies off any grid": (two_lines(), 28e9 + np.sort(RNG.uniform(-25e6, 25e6, 40))),
    "an octave": (GRID * 0.7, np.linspace(20e9, 40e9, 2500)[RNG.permutation(2500)[:48]]),
}


@pytest.mark.filterwarnings("ignore:.*directions alias")
@pytest.mark.parametrize("name", LAYOUTS)
def test_refined_reaches_the_bound_on_any_layout(name):
    positions, frequencies = LAYOUTS[name]
    arrays, truth = scan_file(
        12 if "octave" in name else 120, positions, frequencies, PAPER_PLATE, 10
    )
    bound = 0.1 * cramer_rao(
        Paths(*truth), plate_matrix(PAPER_PLATE), Layout(positions, frequencies)
    )
    found = raysense.estimate(arrays, SYNTHETIC)
    error = errors(found, truth)
    assert np.sqrt((error**2 / bound).mean(axis=(0, 1))) == pytest.approx([1] * 3, abs=0.2)
    stated = np.radians(found[["zenith_se_deg", "azimuth_se_deg"]]).assign(d=found["delay_se_s"])
    assert np.median(stated.to_numpy().reshape(bound.shape) / np.sqrt(bound)) == pytest.approx(
        1, abs=0.05
    )


def test_the_bound_of_stops_in_three_dimensions_by_finite_differences():
    positions, frequencies = LAYOUTS["tracked, far from the origin"]
    positions = positions - positions.mean(axis=0)
    _, (zenith, azimuth, delay, gain) = scan_file(1, positions, frequencies, PAPER_PLATE, 10)
    centre = frequencies.mean()

    def samples(x):  # the gains are those at the centre frequency
        x = x.reshape(5, -1)
        turned = (x[3] + 1j * x[4]) * np.exp(2j * np.pi * centre * x[2])
        return channel(*x[:3], turned, PAPER_PLATE, positions, frequencies).ravel()

    own = gain[0] * np.exp(-2j * np.pi * centre * delay[0])
    point = np.ravel([zenith[0], azimuth[0], delay[0], own.real, own.imag])
    steps = np.repeat([1e-6, 1e-6, 1e-12, 1e-3, 1e-3], 4)
    jacobian = np.array([samples(point + d) - samples(point - d) for d in np.diag(steps)]).T / 2
    wanted = np.linalg.inv(2 * (jacobian.conj().T @ jacobian).real).diagonal() * steps**2
    paths = Paths(zenith, azimuth, delay, gain)
    bound = cramer_rao(paths, plate_matrix(PAPER_PLATE), Layout(positions, frequencies))
    assert bound[0].T / wanted.reshape(5, 4)[:3] == pytest.approx(1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*far from their priors")
@pytest.mark.parametrize("method", ["somp", "nomp"])
@pytest.mark.parametrize(
    "name", ["a grid", "a circle", "tracked, far from the origin", "frequencies off any grid"]
)
def test_the_baselines_take_any_layout(name, method):
    two = raysense.load_priors(SYNTHETIC.to_frame().iloc[[0, 3]])
    arrays, truth = scan_file(10, *LAYOUTS[name], PAPER_PLATE, 20, priors=two)
    error = np.median(
        np.abs(errors(raysense.estimate(arrays, two, method=method), truth)), axis=(0, 1)
    )
    assert np.degrees(error[:2]).max() < 1
    assert error[2] < 3e-9


def test_map_finds_two_lines_among_the_stops_or_says_that_there_are_none():
    arrays, _ = scan_file(5, two_lines(), band(), PAPER_PLATE, 10)
    plain, order = raysense.estimate(arrays, SYNTHETIC, method="map"), RNG.permutation(32)
    shuffled = arrays | {"samples": arrays["samples"][:, order], "positions_m": two_lines()[order]}
    assert raysense.estimate(shuffled, SYNTHETIC, method="map")[
        "azimuth_deg"
    ].to_numpy() == pytest.approx(plain["azimuth_deg"].to_numpy(), abs=1.5)

    grid = HALF * np.stack(np.meshgrid(range(16), range(16)), axis=-1).reshape(-1, 2)
    arrays, truth = scan_file(5, grid, band(), PAPER_PLATE, 10)
    with pytest.warns(
        raysense.RaysenseWarning, match="two lines of 16 stops, and leaves out the other 225"
    ):
        found = raysense.estimate(arrays, SYNTHETIC, method="map")
    assert np.degrees(np.median(np.abs(errors(found, truth)[..., :2]))) < 0.6
    with pytest.raises(raysense.InputError, match=r"needs two lines .* and there are none"):
        raysense.estimate(
            scan_file(1, *LAYOUTS["a circle"], PAPER_PLATE, 10)[0], SYNTHETIC, method="map"
        )


@pytest.mark.parametrize("line", [[1, 0, 0], [0, 0, 1], [0.6, 0.48, 0.64]])
def test_one_line_gives_cone_angles_and_says_that_the_rest_is_unknown(line):
    arrays, truth = scan_file(40, HALF * np.outer(range(24), line), band(), PAPER_PLATE, 20)
    with pytest.warns(raysense.RaysenseWarning, match="one line.*zenith and azimuth are unknown"):
        found = raysense.estimate(arrays, paths="auto")
    assert found[["zenith_deg", "azimuth_deg", "zenith_se_deg"]].isna().all(axis=None)
    cones = np.degrees(np.arccos(unit(*truth[:2]) @ plate_matrix(PAPER_PLATE) @ line))
    off = np.abs(cones[found["scan"]] - found[["cone_deg"]].to_numpy()).min(axis=1)
    assert len(found) > 150
    assert 0.88 < (off < 1.96 * found["cone_se_deg"]).mean() < 0.99


def test_dead_stops_are_dropped_with_a_count():
    arrays, truth = scan_file(6, two_lines(), band(), PAPER_PLATE, 20)
    samples, positions = arrays["samples"].copy(), two_lines()
    samples[:, 3] = 0
    samples[2, 20, 7] = np.nan
    samples[4] = 0
    samples[..., 9] = np.nan
    positions[30] = np.nan
    with pytest.warns(raysense.RaysenseWarning) as said:
        found = raysense.estimate(
            arrays | {"samples": samples, "positions_m": positions}, SYNTHETIC, summary="scans.csv"
        )
    text = " ".join(str(warning.message) for warning in said)
    assert "left out 2 of 32 stops in every scan, and 31 more in 2 scan(s)" in text
    assert "1 of 64 frequencies" in text
    assert "1 of 6 scan(s) (4) gave no path" in text
    summary = pd.read_csv("scans.csv")
    assert summary["stops"].tolist() == [30, 30, 29, 30, 0, 30]
    assert summary["paths"].tolist() == [4, 4, 4, 4, 0, 4]
    assert (
        np.degrees(np.abs(errors(found, [a[[0, 1, 2, 3, 5]] for a in truth])[..., :2])).max() < 0.1
    )


def test_named_layouts_and_a_file_of_stops_in_a_pipeline(cli):
    Path("in").mkdir()
    pd.DataFrame(1000 * GRID, columns=["x (mm)", "z (mm)"]).to_csv("in/stops.csv", index=False)
    cases = "".join(
        f'[[cases]]\nname = "{n}"\nradio.layout = "{n}"\n'
        for n in ("lines", "grid", "circle", "random", "stops.csv")
    )
    Path("in/mine.toml").write_text(
        f'scenarios = ["synthetic"]\nmethods = ["refined", "crb"]\ntrials = 40\n{cases}'
    )
    cli("run", "in/mine.toml", "-o", "first", "--workers", 1)
    results = pd.read_csv("first/mine.csv")
    ours, bound = (results[results["method"] == name] for name in ("refined", "crb"))
    assert ours["stops"].tolist() == [32, 256, 32, 32, 64]
    assert ours["travel_m"].to_numpy()[:2] == pytest.approx([45 * HALF, 255 * HALF])
    assert ours["aoa_rmse_deg"].to_numpy() / bound["aoa_rmse_deg"].to_numpy() == pytest.approx(
        1, abs=0.2
    )
    Path("in/stops.csv").unlink()  # the manifest has the stops themselves
    cli("run", "first/manifest.json", "-o", "again", "--workers", 1)
    assert Path("again/mine.csv").read_bytes() == Path("first/mine.csv").read_bytes()
    assert "Did you mean 'circle'" in cli(
        "evaluate", "synthetic", "--set", "radio.layout=cirle", status=2
    )
