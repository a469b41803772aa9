"""The package as a whole: its layers, its imports, its wheel, and what it has promised."""

import ast
import inspect
import json
import os
import re
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import raysense
from raysense._model.settings import Setup

from oracles import SYNTHETIC

ROOT = Path(__file__).parents[1]
GROUND = ["_base", "_maths", "_io", "_parallel"]
MODEL = ["_model", "_formats"]
SITE_WING = ["_scene", "_tracing", "_priors"]
SENSING_WING = ["_signal", "_fit", "_search", "_plate", "_estimators"]
ABOVE = [
    "_placement",
    "_locating",
    "_tracking",
    "_planning",
    "_experiments",
    "_paper",
    "_report",
    "_api",
    "tensorflow",
    "_cli",
]
LAYERS = [*GROUND, *MODEL, *SITE_WING, *SENSING_WING, *ABOVE, "__init__", "__main__"]


def imports():
    """Each (layer, imported module) in the source, lazy imports included."""
    for file in (ROOT / "raysense").rglob("*.py"):
        layer = file.relative_to(ROOT / "raysense").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    for layer, module in imports():
        top, second, *_ = [*module.split("."), None]
        if top == "raysense" and second:
            assert LAYERS.index(second) <= LAYERS.index(layer), f"{layer} imports {module}"
        assert top not in ("sionna", "mitsuba", "drjit") or layer == "_tracing"


def test_no_modules_import_each_other():
    graph = {}
    for file in (ROOT / "raysense").glob("*/**/[!_]*.py"):
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        graph[name] = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert "raysense._scene.scenario_text" in graph["raysense._scene.scenario"]
    TopologicalSorter(graph).prepare()  # raises CycleError


def test_only_compiled_code_calls_inner_kernels():
    """They have no way in from Python, and such a call would crash the process."""
    trees = [ast.parse(file.read_text("utf-8")) for file in (ROOT / "raysense").rglob("*.py")]

    def marked(tree, *decorators):
        functions = (node for node in tree.body if isinstance(node, ast.FunctionDef))
        return [f for f in functions if {*map(ast.unparse, f.decorator_list)} & {*decorators}]

    everywhere = {f.name for tree in trees for f in marked(tree, "inner", "inlined")}
    assert "phasor" in everywhere
    for tree in trees:
        imported = {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
        inner = {f.name for f in marked(tree, "inner", "inlined")} | imported & everywhere
        compiled = marked(tree, "kernel", "inner", "inlined")
        plain = (node for top in tree.body if top not in compiled for node in ast.walk(top))
        assert not inner & {ast.unparse(node.func) for node in plain if isinstance(node, ast.Call)}


def used_by(layers):
    ours = ((layer, module.split(".")) for layer, module in imports())
    return {
        parts[1]
        for layer, parts in ours
        if layer in layers and parts[0] == "raysense" and parts[1:]
    }


def test_the_wings_meet_only_in_the_model():
    assert "_model" in used_by(SITE_WING) & used_by(SENSING_WING)
    assert not used_by(SITE_WING) & set(SENSING_WING)
    assert not used_by(SENSING_WING) & set(SITE_WING)


def test_the_command_line_only_calls_the_api_and_formats_tables():
    assert used_by(["_cli"]) <= {"_cli", "_base", "_api", "_report"}


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", "numpy pandas pydantic"),
        ("orient priors.csv --starts 3", "numba"),
        ("orient priors.csv --starts 3 --criterion none", "matplotlib"),
        ("estimate scan.npz --priors priors.csv --method map", "matplotlib"),
    ],
)
def test_light_commands_import_no_tracer(command, unwanted):
    SYNTHETIC.save("priors.csv")
    np.savez("scan.npz", **raysense.simulate(SYNTHETIC, trials=1)[0])
    arguments = [sys.executable, "-X", "importtime", "-m", "raysense", *command.split()]
    log = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & {
        "sionna",
        "mitsuba",
        "drjit",
        "tensorflow",
        "distributed",
        *unwanted.split(),
    }


def test_the_wheel_holds_every_module_runs_the_main_job_and_locates_without_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    modules = {file.relative_to(ROOT).as_posix() for file in ROOT.glob("raysense/**/*.py")}
    assert modules <= set(wheel.namelist())
    script = (
        "import sys, raysense; from raysense._io import bundled\n"
        "raysense.reproduce('out', trials=5, workers=1)\n"
        "scans, _ = raysense.simulate('inha', trials=2)\n"
        "assert not raysense.locate(scans, 'inha', workers=1)['unexplained'].any()\n"
        "print(bundled.SCENES); assert 'tensorflow' not in sys.modules"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert Path(done.stdout.strip()) == tmp_path / "site/raysense/_data/scenes"
    assert Path("out/fig9.pdf").exists()


def test_every_export_resolves_and_is_documented():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in raysense.__all__:
        assert getattr(raysense, name).__doc__
        assert f"`{name}`" in page


def test_the_signatures_in_the_manual_are_the_real_ones():
    page = " ".join((ROOT / "docs/python.md").read_text("utf-8").split())
    exports = (getattr(raysense, name) for name in raysense.__all__)
    for function in filter(inspect.isfunction, exports):
        given = inspect.signature(function).parameters.values()
        bare = inspect.Signature([one.replace(annotation=one.empty) for one in given])
        assert f"{function.__name__}{bare}".replace("'", '"') in page


def test_every_setting_is_documented():
    page = (ROOT / "docs/formats.md").read_text("utf-8")
    for table in Setup.model_fields.values():
        assert [key for key in table.annotation.model_fields if f"`{key}`" not in page] == []


@pytest.mark.parametrize(
    ("page", "more_than", "start"),
    [("method.md", 15, "(def|class) "), ("contributing.md", 5, "^(def |class )?")],  # or a constant
)
def test_the_manual_points_at_real_code(page, more_than, start):
    places = re.findall(r"`(_[\w/]+\.py)`:\s+`(\w+)`", (ROOT / "docs" / page).read_text("utf-8"))
    assert len(places) > more_than
    for file, name in places:
        code = (ROOT / "raysense" / file).read_text("utf-8")
        assert re.search(rf"{start}{name}\b", code, re.MULTILINE), name


def test_the_version_is_not_that_of_an_earlier_release():
    files = (ROOT / "tests/stored").rglob("*manifest.json")
    earlier = {json.loads(file.read_text("utf-8"))["versions"]["raysense"] for file in files}
    assert earlier and raysense.__version__ not in earlier
