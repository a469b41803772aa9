"""Folders of Touchstone files: one path of 40 ns, behind a cable of 12 ns."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense import InputError, RaysenseWarning

from oracles import C

BAND = 28e9 + 5e6 * np.arange(16)
STOPS_MM = [(5 * i, 0) for i in range(4)] + [(0, 5 * i) for i in range(1, 4)]
FOLDER = Path("sweeps")


def late(seconds, band=BAND):
    return np.exp(-2j * np.pi * band * seconds)


def write(name, parameters, band=BAND, ports=2, options="# Hz S RI R 50\n"):
    matrices = np.zeros((len(band), ports, ports), complex)
    for (i, j), values in parameters.items():
        matrices[:, i - 1, j - 1] = values
    rows = matrices.transpose(0, 2, 1).reshape(-1, 1, 4) if ports == 2 else matrices
    lines = (
        f"{f} " + "\n".join(" ".join(map(str, row)) for row in np.array(block).view(float))
        for f, block in zip(band, rows, strict=True)
    )
    (FOLDER / name).write_text(options + "\n".join(lines) + "\n")


def write_folder(azimuths=(60,), numbers=(0,), parameter=(2, 1), band=BAND, **more):
    FOLDER.mkdir()
    random, rows = np.random.default_rng(0), []
    for number, azimuth in zip(numbers, azimuths, strict=True):
        for x, z in STOPS_MM:
            name = f"s{number}_{x}_{z}.s{more.get('ports', 2)}p"
            values = late(52e-9 - 1e-3 * x * np.cos(np.radians(azimuth)) / C, band)
            noise = 1e-3 * random.standard_normal((len(band), 2)) @ [1, 1j]
            write(name, {parameter: values + noise}, band, **more)
            rows.append((name, number, x, z, "S{}{}".format(*parameter)))
    table = pd.DataFrame(rows, columns=["file", "scan", "x_mm", "z_mm", "parameter"])
    table.to_csv(FOLDER / "stops.csv", index=False)


def estimated(**more):
    return raysense.estimate(FOLDER, settings={"estimator.paths": "auto"}, workers=1, **more)


def delay_ns():
    return pytest.approx(1e9 * estimated()["delay_s"].item(), abs=0.05)


def test_a_through_may_be_swept_more_finely_but_not_elsewhere():
    write_folder()
    finer = BAND[0] + 2.5e6 * np.arange(-4, 40)
    write("calibration.s2p", {(2, 1): late(12e-9, finer)}, finer)
    assert delay_ns() == 40
    write("calibration.s2p", {(2, 1): late(12e-9)}, BAND + 1e6)
    with pytest.raises(InputError, match="lacks 16 of the sweeps' frequencies"):
        estimated()


def test_a_sweep_is_divided_by_the_same_parameter_of_the_through():
    write_folder(parameter=(3, 1), ports=4)
    write("calibration.s4p", {(2, 1): late(2e-9), (3, 1): late(12e-9)}, ports=4)
    assert delay_ns() == 40


@pytest.mark.parametrize("name", ["calibration.s2p.txt", "Calibration.csv"])
def test_a_calibration_that_is_not_used_is_named(name):
    write_folder()
    write(name, {(2, 1): late(12e-9)})
    with pytest.warns(RaysenseWarning, match=f"left out {name}"):
        assert delay_ns() == 52


def test_the_users_scan_numbers_reach_the_outputs():
    write_folder(azimuths=(120, 60), numbers=(7, 3))
    with pytest.warns(RaysenseWarning, match="scan_number"):
        found = estimated(summary="summary.csv")
    assert found[["scan", "scan_number"]].to_numpy().tolist() == [[0, 3], [1, 7]]
    assert found["azimuth_deg"].to_numpy() == pytest.approx([60, 120], abs=0.1)
    assert pd.read_csv("summary.csv")["scan_number"].tolist() == [3, 7]


def test_stops_with_a_row_of_units():
    write_folder()
    body = (FOLDER / "stops.csv").read_text().split("\n", 1)[1]
    (FOLDER / "stops.csv").write_text(f"file,scan,x,z,parameter\n,,mm,mm,\n{body}")
    assert estimated()["azimuth_deg"].item() == pytest.approx(60, abs=0.1)


def test_a_sweep_may_start_at_500_khz():
    from raysense._formats.scans import recording_of
    from raysense._formats.touchstone import read_sweeps

    band = np.linspace(5e5, 30e9, 16)
    write_folder(band=band)
    scans = recording_of(read_sweeps(FOLDER), FOLDER, False).scans
    assert scans.layout.frequencies == pytest.approx(band)


def test_commas_and_a_missing_option_line_are_explained():
    write_folder(options="")
    with pytest.raises(InputError, match=r"no option line.*some are negative"):
        estimated()
    first = FOLDER / "s0_0_0.s2p"
    first.write_text(
        "! A note, with a comma\n# Hz S RI R 50\n" + first.read_text().replace(".", ",")
    )
    with pytest.raises(InputError, match=r"s0_0_0.s2p, line 3: Touchstone files have no comma"):
        estimated()


@pytest.mark.parametrize("output", ["sweeps/stops.csv", "another name.csv"])
def test_no_output_replaces_a_file_within_the_folder(output):
    write_folder()
    before = (FOLDER / "stops.csv").read_bytes()
    os.link(FOLDER / "stops.csv", "another name.csv")  # as Stops.csv is, where case does not count
    with pytest.raises(InputError, match="would overwrite an input"):
        estimated(output=output)
    assert Path(output).read_bytes() == before


def test_the_stops_may_have_times():
    from raysense._formats.touchstone import read_sweeps

    write_folder(azimuths=(60, 70), numbers=(0, 1))
    table = pd.read_csv(FOLDER / "stops.csv").assign(time_s=0.01 * np.arange(14))
    table.drop(index=9).to_csv(FOLDER / "stops.csv", index=False)
    (FOLDER / table["file"][9]).unlink()
    wanted = [[0, 1, 2, 3, 4, 5, 6], [7, 8, 8, 10, 11, 12, 13]]  # a lost stop is left out anyway
    assert 100 * read_sweeps(FOLDER)["times_s"] == pytest.approx(np.array(wanted))
