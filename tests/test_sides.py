"""An antenna that hears both sides of its plate, and scans that say how their waves were made."""

import json
from pathlib import Path

import numpy as np
import pytest
from test_locate import DENSE, TRUSTED, XYZ

import raysense
from raysense._io.ownership import digests

from oracles import C, unit
from sites import RECEIVER

BOTH = {"radio.sides": "both", "paths.count": 4, "priors.realizations": 300}


def test_the_wall_behind_is_a_prior_and_is_received(courtyard):
    with pytest.raises(raysense.InputError, match=r"3 wall.* in front"):
        raysense.fit_priors(courtyard, count=4, realizations=300)
    priors = raysense.fit_priors(courtyard, settings=BOTH)
    assert priors.reflector[priors.azimuth_mean < 0].tolist() == ["south"]
    table = raysense.trace(courtyard, transmitters=300)
    named = raysense.fit_priors(table, count=4, settings={"radio.sides": "both"})
    assert set(named.reflector) == set(priors.reflector)

    _, truth = raysense.simulate(courtyard, trials=1, snr_db=200, settings=BOTH)
    assert truth["received"].all()
    image = truth[["tx_x_m", "tx_y_m", "tx_z_m"]].to_numpy()[0] * [1, -1, 1] - [0, 40, 0]
    south = truth[truth["azimuth_deg"] < 0].iloc[0]
    heading = unit(*np.radians([south["zenith_deg"], south["azimuth_deg"]]))
    assert heading * south["delay_s"] * C == pytest.approx(image - RECEIVER)


def test_a_path_is_given_on_its_priors_side_and_reaches_the_bound(courtyard):
    options = {"methods": ["refined", "map", "crb"], "trials": 60, "snr_db": 10, "settings": BOTH}
    table = raysense.evaluate(courtyard, link=False, **options).set_index("method")
    assert not table["behind_rate"].any()
    refined, paper, bound = table["aoa_median_deg"]
    assert refined == pytest.approx(bound, rel=0.3)
    assert paper < 3


def test_the_back_tightens_the_position_and_its_bound(courtyard):
    def medians(sides):
        settings = {"channel": DENSE, "radio.sides": sides, "plate.criterion": "none"} | TRUSTED
        options = {"methods": ["twin", "twin-crb"], "trials": 20, "snr_db": 0, "settings": settings}
        return raysense.evaluate(courtyard, link=False, **options)["position_median_m"].to_numpy()

    front, both = medians("front"), medians("both")
    assert both[1] < 0.8 * front[1]
    assert both[0] < 1.3 * both[1]


def test_plane_waves_are_known_by_the_scans_or_by_their_manifest(courtyard):
    settings = {"channel": DENSE, "priors.realizations": 300}
    scans, truth = raysense.simulate(
        courtyard, trials=4, snr_db=30, settings=settings, output="s.npz"
    )
    true = truth.groupby("scan")[["tx_x_m", "tx_y_m", "tx_z_m"]].first().to_numpy()

    def error(source):
        found = raysense.locate(source, courtyard, settings=TRUSTED)
        return np.linalg.norm(found[XYZ] - true, axis=1).max()

    assert error(scans) == error("s.npz") < 0.005
    del scans["plane_waves"]
    np.savez("s.npz", **scans)
    assert error("s.npz") > 0.01  # the manifest is another file's
    manifest = Path("s.npz.manifest.json")
    record = json.loads(manifest.read_text("utf-8")) | {"files": digests([Path("s.npz")])}
    manifest.write_text(json.dumps(record), "utf-8")
    assert error("s.npz") < 0.005
