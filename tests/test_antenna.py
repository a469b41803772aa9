"""The receiver's pattern and polarisation."""

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense._maths.geometry import orientation_of
from raysense._model.paths import Paths
from raysense._model.settings import AntennaSettings
from raysense._signal.antenna import as_heard

from oracles import SYNTHETIC, plate_matrix
from sites import RECEIVER, TRANSMITTER, courtyard_shapes, gains, quad, write_scenario, write_scene
from stock import stock_scene, stock_solve


@pytest.mark.parametrize("pattern", ["tr38901", "iso", "dipole", "hw_dipole"])
@pytest.mark.parametrize("polarization", ["V", "H"])
def test_a_stock_receiver_on_a_tilted_and_rolled_plate_has_our_gains(
    tmp_path, pattern, polarization
):
    facing, plate = 70.0, plate_matrix(np.radians([-25, 40, 17]))
    leaning = quad([12, -10, 0], [12, 15, 0], [8, -10, 12])  # turns the polarisation
    scene = stock_scene(write_scene(tmp_path, courtyard_shapes() | {"leaning": leaning}))
    from sionna import rt

    scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern=pattern, polarization=polarization
    )
    across, normal, up = (plate_matrix(np.radians([facing - 90, 0, 0])) @ plate).T
    scene.get("rx").orientation = orientation_of(np.column_stack([normal, -across, up])).tolist()
    stock = stock_solve(scene, TRANSMITTER, RECEIVER, bounces=2, rays=10**5, los=True)
    delay, real, imag = (np.array(a, dtype=float).ravel() for a in (stock.tau, *stock.a))

    scenario = write_scenario(tmp_path, facing=facing)
    table = raysense.trace(scenario, positions=[TRANSMITTER], bounces=2, direct=True)
    table = table.iloc[np.abs(table["delay_s"].to_numpy() - delay[:, None]).argmin(axis=1)]
    cross = (table["gain_h_re"] + 1j * table["gain_h_im"]).to_numpy()
    angles = np.radians(table[["zenith_deg", "azimuth_deg"]].to_numpy().T)
    paths = Paths(*(row[None] for row in (*angles, delay, gains(table), cross)))
    heard = as_heard(paths, AntennaSettings(pattern=pattern, polarization=polarization), plate)
    assert len(delay) > 12
    assert np.abs(cross / gains(table)).max() > 0.2
    assert heard.gain[0] / (real + 1j * imag) == pytest.approx(1, abs=0.03)


def ahead():
    columns = ["zenith_mean_deg", "zenith_std_deg", "azimuth_mean_deg", "azimuth_std_deg"]
    return pd.DataFrame([[90, 0.01, 90, 0.01]], columns=columns)


@pytest.mark.parametrize(
    ("antenna", "roll", "decibels"),
    [
        ({"pattern": "tr38901"}, 0, 8),
        ({"pattern": "iso"}, 60, -6.02),
        ({"polarization": "H"}, 90, 0),
        ({}, 60, 0),
    ],
)
def test_the_noise_stays_so_that_a_lost_decibel_shows_in_scans_and_bound(antenna, roll, decibels):
    def run(antenna):
        settings = {"antenna": antenna, "plate.orientation_deg": [0, roll, 0]}
        scans, truth = raysense.simulate(ahead(), trials=3, snr_db=80, settings=settings)
        bound = raysense.evaluate(ahead(), methods=["crb"], trials=3, snr_db=0, settings=settings)
        sizes = np.abs(scans["samples"]).mean(), np.abs(gains(truth)).mean()
        return scans["noise_power"], np.array([*sizes, 1 / bound["aoa_rmse_deg"].item()])

    (noise, sizes), (ideal_noise, ideal) = run(antenna), run({})
    assert (noise == ideal_noise).all()
    assert 20 * np.log10(sizes / ideal) == pytest.approx([decibels] * 3, abs=0.02)


def test_the_crb_plate_keeps_a_real_antenna_upright():
    def bound(plate):
        settings = {"antenna.pattern": "tr38901", "plate.orientation_deg": plate.orientation_deg}
        results = raysense.evaluate(
            "synthetic", methods=["crb"], snr_db=10, trials=500, settings=settings, link=False
        )
        return results["aoa_rmse_deg"].item()

    blind, aware = (
        raysense.orient(SYNTHETIC, criterion="crb", starts=20, settings={"antenna": antenna})
        for antenna in ({}, {"pattern": "tr38901"})
    )
    assert abs(plate_matrix(np.radians(aware.orientation_deg))[2, 2]) > 0.8
    assert bound(aware) < bound(blind)


def test_two_ports_are_refused():
    with pytest.raises(raysense.InputError, match="two ports"):
        raysense.simulate("synthetic", settings={"antenna.polarization": "VH"})
