"""Options that several commands take, and tables for the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="florence, inha or a scenario's TOML file.")
]
Seed = Annotated[int, typer.Option(help="Seed of all random draws.")]
Workers = Annotated[int | None, typer.Option(help="Local cores to use.  [default: all]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting that wins over the files, such as radio.carrier_hz=3.5e9; repeat it.",
    ),
]
AnyScenarioArgument = Annotated[
    str,
    typer.Argument(
        help="florence, inha, synthetic, or a file of a scenario, priors or any tracer's paths."
    ),
]
Plan = Annotated[Path | None, typer.Option(help="A .png or .pdf file to draw it over the site.")]
Snr = Annotated[
    float | None, typer.Option(help="The SNR of one sample.  [default: 10, or the link budget's]")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def settings(texts: list[str] | None) -> Any:
    from raysense._api.settings import assignments

    return assignments(texts)


def output(help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option("--output", "-o", help=help)
    return option


def named_or(file: Path | None, default: str) -> Path:
    from raysense._api import outputs

    return outputs.named_or(file, default)


def split(text: str | None) -> list[str] | None:
    """A list that was typed with commas."""
    return None if text is None else [item.strip() for item in text.split(",")]


def show_table(table: "pd.DataFrame") -> None:
    print(table.to_string(index=False), end="\n\n")
