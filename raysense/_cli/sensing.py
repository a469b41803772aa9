"""Commands that need no tracer."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import Seed, Workers, output, show_table


def orient(
    priors: Annotated[Path, typer.Argument(help="A priors file.")],
    epsilon: Annotated[float, typer.Option(help="Allowed chance of a path from behind.")] = 0.05,
    criterion: Annotated[
        str, typer.Option(help="separation (the paper's), crb, or none to see the untilted plate.")
    ] = "separation",
    traced: Annotated[
        Path | None, typer.Option(help="A paths file over whose realisations the CRB is averaged.")
    ] = None,
    starts: Annotated[int, typer.Option(help="Random starts of the search.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    seed: Seed = 0,
) -> None:
    """Tilt the plate for a prior table."""
    from raysense._api import plates

    plate = plates.orient(
        priors, epsilon=epsilon, criterion=criterion, traced=traced, starts=starts, seed=seed
    )
    analysis = plates.analysis_of(plate, priors, seed)
    if as_json:
        details = {
            "order_reversal": analysis.order_reversal.to_dict("records"),
            "front_side": analysis.front_side.to_dict("records"),
            "smallest_m": analysis.smallest_m,
            "resolved_share": analysis.resolved_share,
        }
        print(json.dumps(asdict(plate) | details, indent=2))
        return
    print("Plate: α = {:.2f}°, β = {:.2f}°, γ = {:.2f}°".format(*plate.orientation_deg))
    print(f"Objective f = {plate.objective:.2f} at ε = {plate.epsilon:g}\n")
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


def estimate(
    scans: Annotated[Path, typer.Argument(help="A scan file: .npz or .mat.")],
    priors: Annotated[Path | None, typer.Option(help="A priors file.")] = None,
    file: Annotated[Path, output("A .csv or .parquet file.")] = Path("estimates.csv"),
    method: Annotated[
        str, typer.Option(help="refined, map, somp, nomp or map-exhaustive.")
    ] = "refined",
    paths: Annotated[
        str, typer.Option(help="priors: one a prior; auto: as many as there are.")
    ] = "priors",
    wavefront: Annotated[
        str, typer.Option(help="plane, or spherical if delays are absolute.")
    ] = "plane",
    workers: Workers = None,
) -> None:
    """Find the paths in your own scans."""
    from raysense._api import estimation

    found = estimation.estimate(
        scans,
        priors,
        method=method,
        paths=paths,
        wavefront=wavefront,
        output=file,
        workers=workers,
        progress=True,
    )
    print(f"Wrote {len(found):,} paths of {found['scan'].nunique():,} scan(s) to {file}.")
    if "unexplained" in found and (flagged := found["scan"][found["unexplained"]].nunique()):
        print(f"The model does not explain {flagged:,} scan(s): see the column 'unexplained'.")
