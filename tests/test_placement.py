from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import raysense
from raysense._model.priors import COLUMNS
from raysense._scene.region import outline

from sites import courtyard_shapes, quad, write_scenario, write_scene

BLOCKS = "building,height_m,x_m,y_m\n" + "".join(
    f"{name},15,{x},{y}\n"
    for name, (x0, y0, x1, y1) in {
        "a": (-30, -20, -18, 40),
        "b": (18, -20, 30, 40),
        "c": (-15, 35, 15, 45),
    }.items()
    for x, y in ((x0, y0), (x1, y0), (x1, y1), (x0, y1))
)


def test_init_writes_a_scenario_that_runs_as_it_stands(cli):
    Path("blocks.csv").write_text(BLOCKS)
    cli("init", "blocks.csv", "-o", "sub/site.toml")
    assert 'source = "../blocks.csv"  #' in Path("sub/site.toml").read_text()
    assert "Path 3: " in cli("scene", "show", "sub/site.toml")
    cli("priors", "sub/site.toml")
    assert pd.read_csv("priors.csv")["yield"].min() > 0.8
    cli("evaluate", "sub/site.toml", "--trials", 30, "--snr-db", 10, "--methods", "map")
    assert pd.read_csv("results/results.csv")["aoa_median_deg"][0] < 2
    assert "may hold your edits" in cli("init", "blocks.csv", "-o", "sub/site.toml", status=2)


def test_init_repairs_an_awkward_export(tmp_path, cli):
    walls = {name: shape for name, shape in courtyard_shapes().items() if name != "ground"}
    walls["far"] = quad([60, -60, 0], [60, 60, 0], [60, -60, 15])
    lying = {name: shape[..., [0, 2, 1]] * [1, 1, -1] for name, shape in walls.items()}
    cli("init", write_scene(tmp_path, lying, {"north": 'Paint "red"'.replace('"', "&quot;")}))
    scene = raysense.load_scenario("scenario.toml").scene
    assert (scene.up, scene.ground, scene.materials) == ("y", True, {'Paint "red"': "concrete"})
    assert "warning: " not in cli("trace", "scenario.toml", "--transmitters", 10)


def test_init_stays_within_a_corridor_whose_floor_reaches_beyond_it(tmp_path, cli):
    corners = [(0, 0), (30, 0), (30, 2), (2, 2), (2, 20), (0, 20)]
    ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    shapes = {f"wall{i}": quad([*p, 0], [*q, 0], [*p, 3]) for i, (p, q) in enumerate(ends)}
    shapes |= {f"slab{z}": quad([0, 0, z], [30, 0, z], [0, 20, z]) for z in (0, 3)}
    cli("init", write_scene(tmp_path, shapes))
    scenario = raysense.load_scenario("scenario.toml")
    places = [scenario.receiver.position_m[:2], *outline(scenario.transmitters)]
    assert shapely.Polygon(corners).contains(shapely.MultiPoint(places))


def test_fit_finds_a_placement_that_gives_the_target(courtyard, cli):
    target = raysense.fit_priors(courtyard)
    target.save("target.csv")
    elsewhere = "[transmitters]\ncenter_m = [-3, 8]\nsize_m = [6, 6]\nheight_m = [1.5, 5]"
    start = write_scenario(courtyard.parent, receiver=[3, -10, 8], facing=70, rest=elsewhere)
    options = [
        "--target",
        "target.csv",
        "--starts",
        1,
        "--steps",
        20,
        "--reach-m",
        20,
        "--workers",
        1,
    ]
    for name in ("a.toml", "b.toml"):
        cli("scene", "fit", start, *options, "-o", name)
    assert Path("a.toml").read_text() == Path("b.toml").read_text()
    found, wanted = (
        p.to_frame()[list(COLUMNS)].to_numpy() for p in (raysense.fit_priors("a.toml"), target)
    )
    assert np.abs(found - wanted)[:, ::2].max() < 1
    assert np.abs(np.log(found / wanted))[:, 1::2].max() < np.log(1.3)
