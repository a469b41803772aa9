"""Commands that run experiments."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raysense._cli.common import (
    AnyScenarioArgument,
    Scheduler,
    Seed,
    Set,
    Workers,
    output,
    settings,
    show_table,
    split,
)

if TYPE_CHECKING:
    from raysense._api.runs import Plan

Folder = Annotated[Path, output("Folder for tables, figures and report.html.")]
Trials = Annotated[int | None, typer.Option(help="Trials a point, in place of the pipeline's.")]
SeedOverride = Annotated[int | None, typer.Option(help="Seed, in place of the pipeline's.")]
MethodsOverride = Annotated[
    str | None,
    typer.Option(help="Methods in place of the pipeline's; your own as FILE.py:FUNCTION."),
]
KeepTrials = Annotated[
    bool, typer.Option("--keep-trials", help="Also write each trial's errors, and draw their CDF.")
]

_MOST_ROWS = 24  # a terminal's height


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="table1, fig4 ... fig9 or all; beyond the paper: refined, plates, detection, "
            "robustness, aperture, layouts, locate, motion, tracking.  [default: table1 fig9]"
        ),
    ] = None,
    folder: Folder = Path("results"),
    trials: Trials = None,
    methods: MethodsOverride = None,
    set_: Set = None,
    keep_trials: KeepTrials = False,
    seed: SeedOverride = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Make the paper's table and figures."""
    from raysense._api.runs import bundled_plans, request_of

    plans = bundled_plans(names or [], request_of(split(methods), settings(set_), trials, seed))
    _execute(plans, folder, keep_trials, workers, scheduler)


def run(
    pipeline: Annotated[Path, typer.Argument(help="A pipeline's TOML file, or a manifest.json.")],
    folder: Folder = Path("results"),
    trials: Trials = None,
    methods: MethodsOverride = None,
    set_: Set = None,
    keep_trials: KeepTrials = False,
    seed: SeedOverride = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run your own pipeline, or repeat a run."""
    from raysense._api.runs import file_plans, request_of

    plans = file_plans(pipeline, request_of(split(methods), settings(set_), trials, seed))
    _execute(plans, folder, keep_trials, workers, scheduler)


def evaluate(
    scenario: AnyScenarioArgument,
    folder: Folder = Path("results"),
    methods: Annotated[
        str | None,
        typer.Option(
            help="Any of map, map-untilted, somp, somp-untilted, single-path (these are the "
            "default), refined, nomp, crb, map-off-grid, map-exhaustive, twin, triangulated, "
            "matched-filter, twin-crb, track, track-causal, and your own as FILE.py:FUNCTION; "
            "with commas between."
        ),
    ] = None,
    snr_db: Annotated[
        str | None, typer.Option(help="SNRs, with commas between.  [default: -10,-5,0,5,10,15,20]")
    ] = None,
    trials: Annotated[int, typer.Option(help="Trials a point.")] = 1000,
    criterion: Annotated[
        str | None, typer.Option(help="The plate: separation, crb or none.")
    ] = None,
    paths: Annotated[str | None, typer.Option(help="priors, or auto to find their number.")] = None,
    link: Annotated[bool, typer.Option(help="Also score the channel's NMSE and the rates.")] = True,
    set_: Set = None,
    keep_trials: KeepTrials = False,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Score the estimators on a scenario."""
    from raysense._api.runs import DEFAULT_SNR_DB, evaluation, request_of

    request = request_of(split(methods), settings(set_), trials, seed, criterion, paths)
    plans = evaluation(scenario, split(snr_db) or DEFAULT_SNR_DB, link, request)
    _execute(plans, folder, keep_trials, workers, scheduler)


def _execute(
    plans: list["Plan"], folder: Path, keep_trials: bool, workers: int | None, scheduler: str | None
) -> None:
    from raysense._api.options import compute
    from raysense._api.runs import execute
    from raysense._report.folder import verdicts
    from raysense._report.tables import readable

    outcomes = execute(plans, folder, compute(workers, scheduler), keep_trials)
    for outcome in outcomes:
        pipeline, table = outcome.plan.pipeline, readable(outcome)
        if len(pipeline.sweep.snr_db) > 1 and pipeline.kind == "sweep" and len(table) > 10:
            table = table[
                outcome.table["snr_db"] == min(pipeline.sweep.snr_db, key=lambda s: abs(s - 10))
            ]
        print(pipeline.title or pipeline.name)
        if 0 < len(table) <= _MOST_ROWS:
            show_table(table)
        else:
            print(f"See {folder / pipeline.name}.png\n")
    if not (claims := verdicts(outcomes)).empty:
        for column, reading in (("verdict", "on"), ("verdict_off_grid", "off")):
            counts = ", ".join(f"{name} {n}" for name, n in claims[column].value_counts().items())
            print(f"The paper's claims, with pairings scored {reading} the grid: {counts}")
    print(f"Wrote {folder / 'report.html'} and the files beside it.")
