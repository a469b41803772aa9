import errno
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._parallel import runner
from raysense._parallel.store import open_store
from raysense._tracing import chunks, loaded

from sites import courtyard_shapes, write_ply
from watching import saved, wait_for

JOB = {"methods": ["map", "somp"], "snr_db": [0, 10], "trials": 4000, "link": False}
COMMAND = ["evaluate", "synthetic", "--methods", "map,somp", "--snr-db", "0,10", "--trials", "4000"]
COMMAND += ["--no-link"]


@pytest.fixture(scope="module")
def alone():
    return raysense.evaluate("synthetic", **JOB, workers=1)


def test_two_workers_equal_one(alone, courtyard, monkeypatch):
    pd.testing.assert_frame_equal(
        raysense.evaluate("synthetic", **JOB, workers=2), alone, check_exact=True
    )
    monkeypatch.setitem(chunks.CHUNK_SIZE, "exact", 50)
    one, two = (raysense.trace(courtyard, transmitters=1000, workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(two, one, check_exact=True)


def test_a_cluster_traces_and_estimates_without_the_files(cluster, courtyard, monkeypatch):
    options = {"methods": ["map"], "snr_db": [10], "trials": 600}
    here = raysense.evaluate(courtyard, **options, workers=1)
    load = raysense._tracing.trace.load_site

    def load_and_delete(*arguments):
        site = load(*arguments)
        for mesh in courtyard.parent.glob("meshes/*"):
            mesh.unlink()
        return site

    monkeypatch.setattr("raysense._tracing.trace.load_site", load_and_delete)
    monkeypatch.setattr(loaded, "_loaded", None)  # tracing in this process would now fail
    there = raysense.evaluate(courtyard, **options, scheduler=cluster.scheduler.address)
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_a_cluster_survives_a_killed_worker(cluster, alone):
    victim, killed_at = next(iter(cluster.run(os.getpid).values())), []

    def kill():
        wait_for(lambda: saved("out"))
        os.kill(victim, signal.SIGKILL)
        killed_at.append(len(saved("out")))

    killer = threading.Thread(target=kill)
    killer.start()
    table = raysense.evaluate("synthetic", **JOB, output="out", scheduler=cluster.scheduler.address)
    killer.join()
    assert killed_at[0] < len(saved("out"))
    pd.testing.assert_frame_equal(table, alone, check_exact=True)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_to_the_same_result(alone, runs, blow):
    command = [sys.executable, "-m", "raysense", *COMMAND, "--workers", "2", "-o", "out"]
    allow_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=allow_ctrl_c
    ) as process:
        wait_for(lambda: len(saved("out")) >= 2)
        process.send_signal(blow)
        printed = process.communicate(timeout=60)[1]  # returns once no worker is left either
    if blow == signal.SIGINT:
        assert (process.returncode, printed.strip()) == (
            1,
            "error: Interrupted. The same command resumes from what is saved.",
        )
    assert not Path("out/results.csv").exists()
    saved("out")[0].write_bytes(b"PK torn")
    kept = len(saved("out")) - 1
    table = raysense.evaluate("synthetic", **JOB, output="out", workers=1)
    assert len(runs) == 16 - kept < 16
    pd.testing.assert_frame_equal(table, alone, check_exact=True)


@pytest.mark.parametrize(
    "command", [["estimate", "--paths", "auto"], ["locate", "--scenario", "inha"]]
)
def test_an_interrupt_within_compiled_code_is_one_line_and_resumes(cli, monkeypatch, command):
    for module in ("_api.estimation", "_locating.recording"):
        monkeypatch.setattr(f"raysense.{module}.batch_size", lambda _: 2)
    cli("simulate", "inha", "--trials", 6, "--set", "priors.realizations=500")
    command, run, done = [*command, "scans.npz", "--workers", 1], runner._run, []
    cli(*command, "-o", "whole.csv")

    def interrupted(chunk, *rest):
        if type(chunk).__module__.endswith(("estimation", "recording")):
            done.append(chunk)
            if len(done) in (1, 4):
                raise SystemError("as in Numba") from KeyboardInterrupt()
        return run(chunk, *rest)

    monkeypatch.setattr(runner, "_run", interrupted)
    first, second = (cli(*command, "-o", "cut.csv", status=1) for _ in range(2))
    assert second == "error: Interrupted. The same command resumes from what is saved.\n"
    nothing = "error: Interrupted. Nothing is saved to resume from.\n"
    assert first == (nothing if "estimate" in command else second)  # locate has traced the site
    cli(*command, "-o", "cut.csv")
    assert len(done) == 5
    assert Path("cut.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_a_full_disk_is_reported_and_resumed(alone, cli, runs, monkeypatch):
    savez = np.savez

    def until_full(file, **arrays):
        if len(saved("out")) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        savez(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", until_full)
        assert "No space left" in cli(*COMMAND, "--workers", 1, "-o", "out", status=1)
    runs.clear()
    cli(*COMMAND, "--workers", 1, "-o", "out")
    assert len(runs) == 11
    assert pd.read_csv("out/results.csv")["aoa_rmse_deg"].tolist() == pytest.approx(
        alone["aoa_rmse_deg"].tolist()
    )


def test_saved_work_is_used_only_for_the_same_mesh_settings_and_code(courtyard, runs, monkeypatch):
    def evaluate(snr_db=10):
        runs.clear()
        return raysense.evaluate(
            courtyard, methods=["map"], snr_db=[snr_db], trials=20, output="out"
        )

    first, files = evaluate(), saved("out")
    assert evaluate().equals(first)
    assert not runs
    evaluate(snr_db=11)
    assert runs == [MonteCarloChunk]

    write_ply(courtyard.parent / "meshes/north.ply", courtyard_shapes()["north"] - [0, 2, 0])
    assert not evaluate().equals(first)
    assert chunks.TraceChunk in runs
    assert not set(files) & set(saved("out"))

    monkeypatch.setattr(runner, "source_version", lambda: "newer")
    evaluate()
    assert len(runs) == len(files)


def test_a_second_run_is_kept_out_of_a_folder():
    with open_store(Path("out"), is_folder=True):
        second = subprocess.run(
            [sys.executable, "-m", "raysense", *COMMAND, "-o", "out"],
            capture_output=True,
            text=True,
        )
    assert second.returncode == 2
    assert "another raysense run is writing here" in second.stderr
    assert not list(Path("out").glob("*.csv"))


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(raysense.SetupError, match="another version"):
        runner._run(None, 1, "something else")
