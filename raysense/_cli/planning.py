"""Commands that plan a site."""

from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import (
    Plan,
    ScenarioArgument,
    Seed,
    Set,
    Snr,
    Workers,
    named_or,
    output,
    settings,
    show_table,
)

Step = Annotated[
    float | None, typer.Option(help="Metres between places.  [default: to suit the region]")
]


def coverage(
    scenario: ScenarioArgument,
    file: Annotated[
        Path | None, output("A .csv, .parquet or .geojson file.  [default: coverage.csv]")
    ] = None,
    step_m: Step = None,
    snr_db: Snr = None,
    plan: Plan = None,
    set_: Set = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Map the paths, the SNR and the position bound over the region."""
    from raysense._api import planning

    file = named_or(file, "coverage.csv")
    places = planning.coverage(
        scenario,
        step_m=step_m,
        snr_db=snr_db,
        settings=settings(set_),
        seed=seed,
        output=file,
        plan=plan,
        workers=workers,
        progress=True,
    )
    fixed = places["position_bound_m"][places["position_bound_m"] < float("inf")]
    median = f", to a median bound of {fixed.median():.2g} m" if len(fixed) else ""
    print(
        f"Of {len(places):,} places, {(places['paths'] == 0).mean():.1%} have no path, and "
        f"{len(fixed) / len(places):.1%} can be fixed{median}."
    )
    print(f"Wrote {', '.join(str(one) for one in (file, plan) if one)}.")


def mount(
    scenario: ScenarioArgument,
    file: Annotated[
        Path | None, output("A .csv, .parquet or .geojson file.  [default: mounts.csv]")
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(help="A table of your spots: x_m, y_m, and z_m or facing_deg.")
    ] = None,
    within_m: Annotated[float, typer.Option(help="The bound up to which a place counts.")] = 0.5,
    spots: Annotated[int, typer.Option(help="How many to find, without candidates.")] = 100,
    step_m: Step = None,
    snr_db: Snr = None,
    plan: Plan = None,
    set_: Set = None,
    workers: Workers = None,
) -> None:
    """Rank spots for the receiver by how much of the region they can fix."""
    from raysense._api import planning

    file = named_or(file, "mounts.csv")
    table = planning.mount(
        scenario,
        candidates=candidates,
        within_m=within_m,
        spots=spots,
        step_m=step_m,
        snr_db=snr_db,
        settings=settings(set_),
        output=file,
        plan=plan,
        workers=workers,
        progress=True,
    )
    show_table(table.iloc[:5, :7].round(3))
    x, y, z, facing = table.iloc[0, :4]
    print(f"For the best, write under [receiver]:\n  position_m = [{x:.2f}, {y:.2f}, {z:.2f}]")
    print(f"  facing_deg = {facing:g}")
    print(f"Wrote {', '.join(str(one) for one in (file, plan) if one)}.")
