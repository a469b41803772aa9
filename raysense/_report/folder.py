"""An output folder: each outcome's tables and figures, the manifest, and `report.html`."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from raysense._experiments.manifest import describe_plan, manifest, write_manifest
from raysense._experiments.run import Outcome
from raysense._io.output import write_table, write_text
from raysense._paper.claims import judge
from raysense._report.tables import latex, markdown, readable

_MOST_ROWS = 2000  # of a table in the report; the CSV has all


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

        draw_sweep(outcome.table, pipeline.swept, outcome.plan.metrics, png, pdf)
    if outcome.trials is not None:
        from raysense._report.distribution import draw_distribution

        stem = trials_name(pipeline.name)
        write_table(folder / f"{stem}.parquet", outcome.trials)
        draw_distribution(outcome.trials, folder / f"{stem}.png", folder / f"{stem}.pdf")


def trials_name(name: str) -> str:
    """What a pipeline's trials and their figure are called."""
    return "trials" if name == "results" else f"{name}-trials"


def verdicts(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    return judge({o.plan.pipeline.name: o.table for o in outcomes if o.plan.job.is_bundled})


def write_report(outcomes: Sequence[Outcome], folder: Path) -> None:
    """Call this after `write_outcome`, whose figures it embeds."""
    record = manifest(jobs=[describe_plan(outcome.plan, folder) for outcome in outcomes])
    claims = verdicts(outcomes)
    if not claims.empty:
        write_table(folder / "claims.csv", claims)
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    sweeps = [o.plan.pipeline for o in outcomes if o.plan.pipeline.kind == "sweep"]
    page = environment.get_template("report.html.jinja").render(
        sections=[
            _section(o, job, folder) for o, job in zip(outcomes, record["jobs"], strict=True)
        ],
        claims=claims.to_dict("records"),
        fewest_trials=min((pipeline.trials for pipeline in sweeps), default=None),
        versions=record["versions"],
    )
    write_text(folder / "report.html", page)
    write_manifest(folder, record)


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
