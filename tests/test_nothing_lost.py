"""Other people's files, limits, and machines that are not as they should be."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from matplotlib.text import Text

import raysense
from raysense import InputError, RaysenseWarning, SetupError
from raysense._parallel import cluster as clusters
from raysense._report import fonts

from oracles import PAPER_PLATE, SYNTHETIC, band, scan_file, two_lines
from watching import saved, wait_for

EVALUATE = ["evaluate", "synthetic", "--methods", "crb", "--trials", 3, "--snr-db", 10]
EVALUATE += ["--set", "plate.criterion=none"]
STORED = Path(__file__).parent / "stored/format-1"


@pytest.mark.parametrize(
    ("command", "file"),
    [
        (EVALUATE, "results/manifest.json"),
        (EVALUATE, "results/report.html"),
        (EVALUATE, "results/results.md"),
        ([*EVALUATE, "--keep-trials"], "results/trials.png"),
        (["priors", "site.toml", "--realizations", 9, "-o", "a.csv"], "a.png"),
        (["priors", "site.toml", "--realizations", 9, "-o", "a.csv"], "a.csv.manifest.json"),
        (["priors", "site.toml", "--realizations", 9], "priors.csv"),
        (["trace", "site.toml", "--transmitters", 2], "paths.csv"),
        (["scene", "show", "scene.xml"], "plan.png"),
        (["scene", "build", "site.toml", "-o", "built"], "built/scene.xml"),
        (["simulate", "synthetic", "--trials", 1], "truth.csv"),
        (["simulate", "synthetic", "--trials", 1], "scans.npz"),
        (["estimate", STORED / "scan.npz", "--priors", STORED / "priors.csv"], "estimates.csv"),
    ],
)
def test_an_unnamed_file_is_replaced_only_if_we_wrote_it(courtyard, cli, command, file):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text('{"mine": 1}')
    assert f"{file}: raysense did not write this" in cli(*command, status=2)
    assert Path(file).read_text() == '{"mine": 1}'
    Path(file).unlink()
    for _ in range(2):
        assert "raysense" not in cli(*command)


def test_a_folder_keeps_strangers_and_edits_and_drops_only_its_own_stale_files(cli):
    Path("results/.chunks").mkdir(parents=True)
    Path("results/.chunks/my.npz").write_text("mine")
    cli(*EVALUATE, "--keep-trials")
    Path("results/results.md").write_text("my notes")
    assert "kept as results.edited.md" in cli(*EVALUATE)
    assert Path("results/results.edited.md").read_text() == "my notes"
    assert Path("results/.chunks/my.npz").read_text() == "mine"
    assert not list(Path("results").glob("trials*"))


def test_a_folder_of_the_first_format_is_our_own(cli):
    shutil.copytree(STORED, "old")
    for name in ("report.html", "results.png", "results.pdf", "results.md"):
        Path("old", name).touch()
    cli(*EVALUATE, "-o", "old")
    assert json.loads(Path("old/manifest.json").read_text())["jobs"][0]["pipeline"]["trials"] == 3


def test_a_read_only_file_or_folder_is_named(courtyard, cli, monkeypatch):
    Path("keep.csv").write_text("mine")
    Path("keep.csv").chmod(0o444)
    assert "keep.csv: it is read-only" in cli("trace", courtyard, "-o", "keep.csv", status=2)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    assert "ro: cannot write in this folder" in cli("trace", courtyard, "-o", "ro/a.csv", status=2)


def test_limits_refuse_at_once_and_at_the_documented_value(tmp_path):
    Path("m.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\n" + "f 1 2 3\n" * 20_001)
    group = (
        '<shape type="shapegroup" id="g"><shape type="obj"><string name="filename" '
        'value="m.obj"/></shape></shape>'
    )
    Path("big.xml").write_text(
        f"<scene>{group}" + '<shape type="instance"><ref id="g"/></shape>' * 1000 + "</scene>"
    )
    with pytest.raises(InputError, match="20,001,000 is past the limit of 20,000,000"):
        raysense.plot("big.xml")
    with pytest.raises(InputError, match=r"limit of 4,294,967,296. Simulate at most 131,072"):
        raysense.simulate("synthetic", trials=10_000_000)
    for count in (16_385, 32_769):
        arrays, _ = scan_file(1, two_lines(2), band(count), PAPER_PLATE, 10)
        with pytest.raises(InputError, match=r"subcarriers: .* past the limit of 16,384"):
            raysense.estimate(arrays, SYNTHETIC)


def test_without_a_writable_cache_it_compiles_and_says_so():
    script = "from raysense._maths.linear import np, solve; print(*solve(np.eye(1), np.ones(1)))"
    environment = os.environ | {"NUMBA_CACHE_DIR": os.devnull}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "1.0\n"
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def small_cluster(workers):
    scheduler = {"allowed_failures": 0, "dashboard": False}
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
        silence_logs=50,
    )


def test_a_cluster_without_workers_says_so(monkeypatch):
    monkeypatch.setattr(clusters, "_PATIENCE_S", 0)
    with (
        small_cluster(0) as empty,
        pytest.raises(RaysenseWarning, match="no workers, so the run waits"),
    ):
        raysense.evaluate("synthetic", trials=1, scheduler=empty.scheduler_address)


def test_a_worker_with_other_versions_or_one_that_dies_gets_one_line(monkeypatch):
    job = {"methods": ["map"], "trials": 20_000, "criterion": "none", "output": "out"}
    with small_cluster(1) as local:
        with monkeypatch.context() as patch:
            versions = clusters.package_versions() | {"numpy": "0.1"}
            patch.setattr(clusters, "package_versions", lambda: versions)
            with pytest.raises(RaysenseWarning, match=rf"numpy {np.__version__} \(here 0.1\)"):
                raysense.evaluate("synthetic", **job, scheduler=local.scheduler_address)

        def kill():
            wait_for(lambda: saved("out"))
            os.kill(local.workers[0].pid, signal.SIGKILL)

        threading.Thread(target=kill).start()
        with pytest.raises(SetupError, match=r"workers died.*resumes"):
            raysense.evaluate("synthetic", **job, scheduler=local.scheduler_address)


@pytest.fixture
def results():
    return raysense.evaluate("synthetic", methods="crb", snr_db=[0, 10], trials=2, criterion="none")


@pytest.mark.filterwarnings("ignore:cmr10")
def test_a_name_in_another_script_gets_a_font_or_a_warning(results, monkeypatch):
    bundled = Path(fonts.font_manager.findfont("DejaVu Sans Mono"))
    letter = "Ж"  # in that font, and not in the one that stands for the figures' own
    for installed in ([], [str(bundled)]):
        fonts._family_with.cache_clear()
        monkeypatch.setattr(fonts, "_system_fonts", lambda installed=installed: installed)
        monkeypatch.setattr(fonts, "FAMILIES", ["cmr10"])
        if not installed:
            with pytest.warns(RaysenseWarning, match=f"No installed font has .*{letter}"):
                raysense.plot(results.assign(scenario=letter))
    figure = raysense.plot(results.assign(scenario=letter))
    (title,) = (text for text in figure.findobj(Text) if letter in text.get_text())
    assert "DejaVu Sans Mono" in title.get_fontfamily()
    fonts._family_with.cache_clear()


def test_a_long_title_stays_inside_the_figure(results):
    figure = raysense.plot(results.assign(scenario="A campus with a very long name " * 4))
    figure.draw_without_rendering()
    (title,) = (text for text in figure.findobj(Text) if "campus" in text.get_text())
    assert title.get_window_extent().x1 < figure.bbox.x1
