"""Commands on measured scans."""

from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import Plan, Set, Workers, named_or, output, settings

ScansArgument = Annotated[
    Path, typer.Argument(help="An .npz or .mat file, or a folder of Touchstone files.")
]
PriorsOption = Annotated[Path | None, typer.Option(help="A priors file.")]
Conjugate = Annotated[
    bool, typer.Option("--conjugate", help="The instrument has the opposite sign of phase.")
]


SiteOption = Annotated[str, typer.Option(help="florence, inha or a scenario's TOML file.")]
Truth = Annotated[Path | None, typer.Option(help="simulate's truth, for the errors on the plan.")]


def estimate(
    scans: ScansArgument,
    priors: PriorsOption = None,
    file: Annotated[
        Path | None, output("A .csv or .parquet file.  [default: estimates.csv]")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help="refined, map, map-off-grid, map-exhaustive, somp, nomp or FILE.py:FUNCTION."
        ),
    ] = "refined",
    paths: Annotated[
        str | None,
        typer.Option(help="priors: one a prior (the default); auto: as many as there are."),
    ] = None,
    wavefront: Annotated[
        str | None, typer.Option(help="plane (the default), or spherical if delays are absolute.")
    ] = None,
    conjugate: Conjugate = False,
    summary: Annotated[
        Path | None, typer.Option(help="A table to write, with a row for every scan.")
    ] = None,
    set_: Set = None,
    workers: Workers = None,
) -> None:
    """Find the paths in your own scans."""
    from raysense._api import estimation

    file = named_or(file, "estimates.csv")
    found = estimation.estimate(
        scans,
        priors,
        method=method,
        paths=paths,
        wavefront=wavefront,
        settings=settings(set_),
        conjugate=conjugate,
        output=file,
        summary=summary,
        workers=workers,
        progress=True,
    )
    print(f"Wrote {len(found):,} paths of {found['scan'].nunique():,} scan(s) to {file}.")
    if "unexplained" in found and (flagged := found["scan"][found["unexplained"]].nunique()):
        print(f"The model does not explain {flagged:,} scan(s): see the column 'unexplained'.")


def inspect(
    scans: ScansArgument,
    scan: Annotated[int, typer.Option(help="Which one, from 0.")] = 0,
    priors: PriorsOption = None,
    file: Annotated[Path | None, output("A .png or .pdf file.  [default: scan.png]")] = None,
    conjugate: Conjugate = False,
    set_: Set = None,
) -> None:
    """Draw one scan's spectra, its fitted paths and what they leave."""
    from raysense._api import inspection

    file = named_or(file, "scan.png")
    inspection.inspect(
        scans, priors, scan=scan, conjugate=conjugate, settings=settings(set_), output=file
    )
    print(f"Wrote {file}.")


def locate(
    scans: ScansArgument,
    scenario: SiteOption,
    file: Annotated[
        Path | None, output("A .csv, .parquet or .geojson file.  [default: positions.csv]")
    ] = None,
    paths: Annotated[
        Path | None, typer.Option(help="A table to write: each path with its walls.")
    ] = None,
    walls: Annotated[
        Path | None,
        typer.Option(
            help="Correct the map from all scans, and write each wall's shift and turn here."
        ),
    ] = None,
    survey: Annotated[
        Path | None,
        typer.Option(help="Fit the receiver's pose from all scans, and write the scenario here."),
    ] = None,
    method: Annotated[str, typer.Option(help="twin, or the baseline matched-filter.")] = "twin",
    plan: Plan = None,
    truth: Truth = None,
    conjugate: Conjugate = False,
    set_: Set = None,
    workers: Workers = None,
) -> None:
    """Find each scan's transmitter, by fitting it through the scene."""
    from raysense._api import locating

    file = named_or(file, "positions.csv")
    found = locating.locate(
        scans,
        scenario,
        method=method,
        conjugate=conjugate,
        settings=settings(set_),
        output=file,
        paths=paths,
        walls=walls,
        survey=survey,
        plan=plan,
        truth=truth,
        workers=workers,
        progress=True,
    )
    written = ", ".join(str(one) for one in (file, paths, walls, survey, plan) if one)
    located = f"Located {(~found['unexplained']).sum():,} of" if method == "twin" else "Placed"
    print(f"{located} {len(found):,} scan(s). Wrote {written}.")


def track(
    scans: ScansArgument,
    scenario: SiteOption,
    file: Annotated[
        Path | None, output("A .csv, .parquet or .geojson file.  [default: track.csv]")
    ] = None,
    causal: Annotated[
        bool, typer.Option("--causal", help="Use no later scan, as a live receiver must.")
    ] = False,
    plan: Plan = None,
    truth: Truth = None,
    conjugate: Conjugate = False,
    set_: Set = None,
) -> None:
    """Follow one transmitter through scans in time."""
    from raysense._api import tracking

    file = named_or(file, "track.csv")
    rows = tracking.track(
        scans,
        scenario,
        causal=causal,
        conjugate=conjugate,
        settings=settings(set_),
        output=file,
        plan=plan,
        truth=truth,
        progress=True,
    )
    counts = ", ".join(f"{n:,} {status}" for status, n in rows["status"].value_counts().items())
    written = ", ".join(str(one) for one in (file, plan) if one)
    print(f"Followed {len(rows):,} scan(s): {counts}. Wrote {written}.")
