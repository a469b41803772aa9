"""Commands on plates and simulated scans."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import (
    AnyScenarioArgument,
    AsJson,
    Seed,
    Set,
    Snr,
    named_or,
    output,
    settings,
    show_table,
)


def orient(
    priors: Annotated[Path, typer.Argument(help="A priors file.")],
    epsilon: Annotated[
        float | None, typer.Option(help="Allowed chance of a path from behind.  [default: 0.05]")
    ] = None,
    criterion: Annotated[
        str | None,
        typer.Option(help="separation (the paper's; the default), crb, or none for no tilt."),
    ] = None,
    traced: Annotated[
        Path | None, typer.Option(help="A paths file over whose realisations the CRB is averaged.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(help="Random starts of the search.  [default: 100]")
    ] = None,
    as_json: AsJson = False,
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Tilt the plate for a prior table."""
    from raysense._api import plates

    setup = plates.setup_for(epsilon, criterion, starts, settings(set_))
    plate, analysis = plates.orient_and_analyse(priors, setup, traced, seed)
    if as_json:
        details = {
            "order_reversal": analysis.order_reversal.to_dict("records"),
            "front_side": analysis.front_side.to_dict("records"),
            "smallest_m": analysis.smallest_m,
            "resolved_share": analysis.resolved_share,
        }
        print(json.dumps(asdict(plate) | details, indent=2))
        return
    print(plate, end="\n\n")
    for title, table in (
        ("Order reversals", analysis.order_reversal),
        ("Arrivals from behind", analysis.front_side),
    ):
        if not table.empty:
            print(f"{title}, in {analysis.draws:,} draws and by Cantelli's bound:")
            show_table(table.round(5))
    needed = f"M ≥ {analysis.smallest_m}" if analysis.smallest_m else "no M will do"
    print(
        f"Corollary 1: {needed} at the mean angles; M = {analysis.positions} is enough in "
        f"{analysis.resolved_share:.1%} of draws."
    )


def simulate(
    scenario: AnyScenarioArgument,
    file: Annotated[Path | None, output("An .npz or .mat file.  [default: scans.npz]")] = None,
    truth: Annotated[
        Path | None, typer.Option(help="The table of true paths to write.  [default: truth.csv]")
    ] = None,
    trials: Annotated[int | None, typer.Option(help="How many scans.  [default: 100]")] = None,
    positions: Annotated[
        Path | None,
        typer.Option(help="A table or a GeoJSON line instead: one scan a row, in order."),
    ] = None,
    snr_db: Snr = None,
    all_paths: Annotated[
        bool, typer.Option("--all-paths", help="List every received path, as --positions does.")
    ] = False,
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Write scans for other tools, and their true paths."""
    from raysense._api import simulation

    file = named_or(file, "scans.npz")
    truth = named_or(truth, "truth.csv")
    scans, paths = simulation.simulate(
        scenario,
        trials=trials,
        positions=positions,
        snr_db=snr_db,
        all_paths=all_paths,
        settings=settings(set_),
        seed=seed,
        output=file,
        truth=truth,
    )
    count, listed = len(scans["samples"]), paths["path"].count()
    whose = "their" if "prior" in paths else "the priors'"
    print(f"Wrote {count:,} scan(s) to {file}, and {whose} {listed:,} paths to {truth}.")


def score(
    estimates: Annotated[
        Path,
        typer.Argument(
            help="A table of scan (from 0), and zenith_deg, azimuth_deg, delay_s or x_m, y_m, z_m."
        ),
    ],
    truth: Annotated[Path, typer.Option(help="The true paths that simulate wrote.")],
    as_json: AsJson = False,
    seed: Seed = 0,
) -> None:
    """Score estimates that were made elsewhere."""
    from raysense._api import simulation
    from raysense._report.tables import readable_results

    result = simulation.score(estimates, truth, seed=seed)
    if as_json:
        row = result.astype(object).where(result.notna(), None).to_dict("records")[0]
        print(json.dumps(row, indent=2))
    else:
        show_table(readable_results(result))
