"""Scans as instruments and MATLAB save them."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import raysense

from oracles import PAPER_PLATE, SYNTHETIC, band, scan_file, two_lines

ANGLES = ["zenith_deg", "azimuth_deg"]
TILTED = {"plate.orientation_deg": np.degrees(PAPER_PLATE)}


@pytest.fixture(scope="module")
def arrays():
    return scan_file(2, two_lines(), band(16), PAPER_PLATE, 20)[0]


def assert_same(found, arrays):
    wanted = raysense.estimate(arrays, SYNTHETIC)
    assert found[ANGLES].to_numpy() == pytest.approx(wanted[ANGLES].to_numpy(), abs=2e-3)
    assert 1e9 * found["delay_s"].to_numpy() == pytest.approx(
        1e9 * wanted["delay_s"].to_numpy(), abs=0.01
    )


def test_matlab_version_7_3(arrays):
    with h5py.File("scan.mat", "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
        file["note"] = np.array([[104], [105]], "u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
        file.create_group("#refs#")
    with Path("scan.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_same(raysense.estimate("scan.mat", SYNTHETIC), arrays)


def test_a_matlab_file_with_a_string_in_it(arrays):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    inner = io.BytesIO()
    savemat(inner, {"x": np.ones((1, 1), "u4")})
    names = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])
    savemat("scan.mat", arrays)
    Path("scan.mat").write_bytes(Path("scan.mat").read_bytes() + opaque)
    assert_same(raysense.estimate("scan.mat", SYNTHETIC), arrays)


def test_matlab_drops_the_axis_of_a_single_subcarrier():
    arrays, _ = scan_file(5, two_lines(), band(1), PAPER_PLATE, 40)
    savemat("scan.mat", arrays | {"samples": arrays["samples"][..., 0]})
    pd.testing.assert_frame_equal(
        raysense.estimate("scan.mat", SYNTHETIC), raysense.estimate(arrays, SYNTHETIC)
    )


@pytest.mark.parametrize("shape", [(16,), (16, 1), (32,), (32, 1), (32, 16)])
def test_a_calibration_divides_the_samples(arrays, shape):
    calibration = 3 * np.exp(2j * np.pi * np.random.default_rng(0).random(shape))
    spoilt = arrays["samples"] * calibration.reshape(32 if shape[0] == 32 else 1, -1)
    given = {
        "samples": spoilt,
        "calibration": calibration,
        "noise_power": 9 * arrays["noise_power"],
    }
    pd.testing.assert_frame_equal(
        raysense.estimate(arrays | given, SYNTHETIC),
        raysense.estimate(arrays, SYNTHETIC),
        rtol=1e-4,
    )
    with pytest.raises(
        raysense.InputError, match=r"calibration \(5,\) must broadcast to \(32, 16\)"
    ):
        raysense.estimate(arrays | {"calibration": np.ones(5)}, SYNTHETIC)


def write_sweep(file, values, form="RI"):
    pairs = (
        (values.real, values.imag)
        if form == "RI"
        else (20 * np.log10(np.abs(values)), np.angle(values, deg=True))
    )
    nothing = np.zeros((len(values), 2))
    rows = np.column_stack([band(16) / 1e9, nothing, *pairs, nothing, nothing])
    np.savetxt(file, rows, header=f"! Réseau\n# GHz S {form} R 50", comments="", encoding="latin-1")


@pytest.mark.filterwarnings("ignore:.*code page|.*encod|.*UTF-8")
def test_a_folder_of_touchstone_files(arrays, cli):
    folder, cable, rows = Path("sweeps"), 0.1 * np.exp(-2j * np.pi * band(16) * 12e-9), []
    folder.mkdir()
    write_sweep(folder / "calibration.s2p", cable)
    for (scan, stop), _ in np.ndenumerate(arrays["samples"][..., 0]):
        write_sweep(
            folder / f"p{32 * scan + stop}.s2p",
            arrays["samples"][scan, stop] * cable,
            ["RI", "DB"][stop % 2],
        )
        rows.append([f"p{32 * scan + stop}.s2p", scan, *1000 * two_lines()[stop]])
    table = pd.DataFrame(rows, columns=["File", "Scan", "x (mm)", "z (mm)"])
    table.to_csv(folder / "stops.csv", index=False)
    assert_same(raysense.estimate(folder, SYNTHETIC, settings=TILTED), arrays)

    table.drop(columns="File").to_csv(folder / "stops.csv", index=False)
    with pytest.warns(
        raysense.RaysenseWarning, match="p0.s2p to p63.s2p, in the order of their numbers"
    ):
        assert_same(raysense.estimate(folder / "stops.csv", SYNTHETIC, settings=TILTED), arrays)
    table.to_csv(folder / "stops.csv", index=False)
    (folder / "p7.s2p").write_text("no sweep")
    assert "p7.s2p: not a readable Touchstone" in cli(
        "estimate", folder, "--paths", "auto", status=2
    )
    (folder / "p7.s2p").unlink()
    assert "line 9, column file: 'p7.s2p' is not in the folder" in cli(
        "estimate", folder, "--paths", "auto", status=2
    )


def test_inspect_draws_the_paths_that_estimate_finds(arrays, cli):
    figure = raysense.inspect(arrays, SYNTHETIC, scan=1)
    delays = next(axes for axes in figure.axes if axes.get_xlabel() == "Delay (ns)")
    found = raysense.estimate(arrays, SYNTHETIC).query("scan == 1")
    assert sorted(delays.lines[2].get_xdata()) == pytest.approx(
        sorted(1e9 * found["delay_s"]), abs=0.01
    )
    assert f"4 paths, with {found['explained'].iloc[0]:.1%}" in figure.get_suptitle()
    np.savez("scan.npz", **arrays)
    assert "no scan 2. Choose from 0 to 1" in cli("inspect", "scan.npz", "--scan", 2, status=2)
    line = {
        "samples": arrays["samples"][:, :16, 0],
        "positions_m": two_lines()[:16],
        "frequencies_hz": 28e9,
    }
    np.savez("line.npz", **line)
    assert "one line" in cli("inspect", "line.npz", "-o", "line.pdf")
    assert Path("line.pdf").stat().st_size
