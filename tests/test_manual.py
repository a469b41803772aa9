"""The tutorials and the manual's examples run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import raysense

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def pictures_of(tutorial, last_cell):
    notebook = nbformat.read(ROOT / "examples" / tutorial, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def test_the_tutorial_from_a_scene_to_a_method():
    assert pictures_of("tutorial.ipynb", "results.to_csv('results.csv')") >= 3
    error = pd.read_csv("results.csv").query("snr_db == 10").set_index("method")["aoa_median_deg"]
    assert error["refined"] < error["beamformer"] < 2


def test_the_tutorial_from_a_map_to_a_tracked_walk():
    shutil.copy(ROOT / "examples/square.geojson", ".")
    assert pictures_of("walk.ipynb", "track.assign(error=errors).to_csv('track.csv')") == 4
    rows = pd.read_csv("track.csv")
    assert rows["status"].value_counts().to_dict() == {"located": 75, "coasting": 5}
    assert rows["error"].median() < 0.1 and rows["latitude_deg"].between(48.199, 48.201).all()


def test_the_manuals_own_method_runs():
    Path("mine.py").write_text(
        (ROOT / "docs/own-methods.md").read_text("utf-8").split("```")[1][6:]
    )
    row = raysense.evaluate("inha", methods=["mine.py:mine"], snr_db=10, trials=20, workers=1)
    assert 3 < row["position_median_m"].item() < 12


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], (
                link
            )
