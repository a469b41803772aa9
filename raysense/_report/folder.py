"""An output folder: each outcome's tables and figures, the manifest, and `report.html`."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from raysense._base.errors import InputError
from raysense._experiments.manifest import describe_plan, manifest
from raysense._experiments.plan import Plan
from raysense._experiments.run import Outcome
from raysense._io.output import write_json, write_table, write_text
from raysense._io.ownership import Files, digests, read_manifest, require_ours, rescue_edits
from raysense._paper.claims import has_claims, judge
from raysense._report.tables import latex, markdown, readable

_MANIFEST, _REPORT, _CLAIMS = "manifest.json", "report.html", "claims.csv"
_SUFFIXES = {
    "sweep": ("csv", "md", "png", "pdf"),
    "priors": ("csv", "md", "tex"),
    "scenes": ("csv", "png", "pdf"),
}
_MOST_ROWS = 2000  # of a table in the report; the CSV has all


class Folder:
    """Writes each outcome as it comes, and replaces only what an earlier run wrote."""

    def __init__(self, path: Path, plans: Sequence[Plan], keep_trials: bool) -> None:
        self._path, self._outcomes = path, list[Outcome]()
        earlier = read_manifest(path / _MANIFEST)
        self._jobs = _jobs_of(earlier)
        self._files = _files_of(earlier) if earlier else {}
        judged = any(plan.job.is_bundled and has_claims(plan.pipeline.name) for plan in plans)
        names = [_MANIFEST, _REPORT, *[_CLAIMS] * judged]
        for plan in plans:
            names += _names_of(plan.pipeline.name, plan.pipeline.kind, keep_trials)
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"{path / min(twice)}: two outputs would have this name. Rename a pipeline."
            )
        require_ours([path / name for name in names], self._files)

    def add(self, outcome: Outcome) -> None:
        path, pipeline = self._path, outcome.plan.pipeline
        self._outcomes.append(outcome)
        claims, replaced = verdicts(self._outcomes), self._jobs.get(pipeline.name, {})
        names = [*_names_of(pipeline.name, pipeline.kind, outcome.trials is not None), _REPORT]
        names += [] if claims.empty else [_CLAIMS]
        # What the replaced job left, and this one does not write again, would now mislead.
        stale = [
            *_names_of(pipeline.name, _kind_of(replaced), True),
            *[_CLAIMS] * bool(replaced.get("bundled")),
        ]
        stale = [name for name in stale if name in self._files and name not in names]
        rescue_edits([path / name for name in names + stale], self._files)
        for name in stale:
            (path / name).unlink(missing_ok=True)
            del self._files[name]
        self._record(dict.fromkeys(names))  # first, so that an interrupted run knows its own files
        write_outcome(outcome, path)
        self._jobs.pop(pipeline.name, None)
        self._jobs[pipeline.name] = describe_plan(outcome.plan, path)
        if not claims.empty:
            write_table(path / _CLAIMS, claims)
        self._write_report(claims)
        self._record(digests(path / name for name in names))

    def _record(self, files: Files) -> None:
        """Earlier runs' jobs stay on record for as long as their results are in the folder."""
        self._files |= files
        jobs = [job for name, job in self._jobs.items() if (self._path / f"{name}.csv").exists()]
        listed = {name: digest for name, digest in self._files.items() if name != _MANIFEST}
        write_json(self._path / _MANIFEST, manifest(jobs=jobs, files=listed))

    def _write_report(self, claims: pd.DataFrame) -> None:
        pipelines = [outcome.plan.pipeline for outcome in self._outcomes]
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True
        )
        page = environment.get_template("report.html.jinja").render(
            sections=[
                _section(o, self._jobs[o.plan.pipeline.name], self._path) for o in self._outcomes
            ],
            claims=claims.to_dict("records"),
            fewest_trials=min(
                (one.trials for one in pipelines if one.kind == "sweep"), default=None
            ),
            versions=manifest()["versions"],
        )
        write_text(self._path / _REPORT, page)


def write_outcome(outcome: Outcome, folder: Path) -> None:
    pipeline = outcome.plan.pipeline
    png, pdf, csv, md, tex = (
        folder / f"{pipeline.name}.{kind}" for kind in ("png", "pdf", "csv", "md", "tex")
    )
    write_table(csv, outcome.table)
    if pipeline.kind == "scenes":
        from raysense._report.scene_3d import draw_scenes

        draw_scenes(outcome.sites, outcome.table, png, pdf)
        return
    text = readable(outcome)
    write_text(md, markdown(text))
    if pipeline.kind == "priors":
        write_text(tex, latex(text))
    else:
        from raysense._report.curves import draw_sweep

        overlaid = pipeline.figure.cases == "lines"
        draw_sweep(outcome.table, pipeline.swept, outcome.metrics, png, pdf, overlaid=overlaid)
    if outcome.trials is not None:
        from raysense._report.distribution import draw_distribution

        stem = trials_name(pipeline.name)
        write_table(folder / f"{stem}.parquet", outcome.trials)
        files = folder / f"{stem}.png", folder / f"{stem}.pdf"
        draw_distribution(outcome.trials, outcome.table, *files)


def trials_name(name: str) -> str:
    """What a pipeline's trials and their figure are called."""
    return "trials" if name == "results" else f"{name}-trials"


def verdicts(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    return judge({o.plan.pipeline.name: o.table for o in outcomes if o.plan.job.is_bundled})


def _names_of(name: str, kind: str, keep_trials: bool) -> list[str]:
    """The files of one pipeline."""
    trials = ("parquet", "png", "pdf") if keep_trials and kind == "sweep" else ()
    own = [f"{name}.{suffix}" for suffix in _SUFFIXES.get(kind, ())]
    return own + [f"{trials_name(name)}.{suffix}" for suffix in trials]


def _kind_of(job: dict[str, Any]) -> str:
    return str(job.get("pipeline", {}).get("kind"))


def _jobs_of(record: dict[str, Any] | None) -> dict[str, dict[str, Any]]:
    """By name, each with the versions that ran it."""
    try:
        return (
            {
                job["pipeline"]["name"]: {"versions": record["versions"], **job}
                for job in record["jobs"]
            }
            if record
            else {}
        )
    except (KeyError, TypeError):
        return {}


def _files_of(record: dict[str, Any]) -> Files:
    older = [_REPORT]
    for name, job in _jobs_of(record).items():
        older += [*_names_of(name, _kind_of(job), False), *[_CLAIMS] * bool(job.get("bundled"))]
    return dict(record.get("files") or dict.fromkeys(older)) | {_MANIFEST: None}


def _section(outcome: Outcome, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    pipeline = outcome.plan.pipeline
    figures = [] if pipeline.kind == "priors" else [pipeline.name]
    figures += [] if outcome.trials is None else [trials_name(pipeline.name)]
    pngs = [(folder / f"{name}.png").read_bytes() for name in figures]
    caption = {
        "sweep": f"{pipeline.trials:,} trials a point; bands and bars are 95% confidence limits.",
        "priors": "Mean ± standard deviation. The zenith angle is the paper's elevation.",
        "scenes": "Sample rays, and the arrivals before and after the plate is tilted.",
    }
    return {
        "name": pipeline.name,
        "title": pipeline.title or pipeline.name,
        "caption": f"{caption[pipeline.kind]} Seed {pipeline.seed}; data in {pipeline.name}.csv.",
        # Each is shown at half the width that its header states.
        "images": [
            (base64.b64encode(png).decode(), int.from_bytes(png[16:20]) // 2) for png in pngs
        ],
        "table": readable(outcome).head(_MOST_ROWS),
        "settings": json.dumps(job, indent=2, ensure_ascii=False),
    }
