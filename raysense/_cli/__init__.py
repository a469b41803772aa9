"""The command line: arguments and messages only. Commands import what they need when they run."""

import io
import sys
import warnings
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer

import raysense
from raysense._base.collector import collect_rarely
from raysense._base.errors import RESUME, InputError, RaysenseWarning, SetupError
from raysense._cli import measured, runs, scenes, sensing, sites

app = typer.Typer(
    help="Ray-traced AoA priors and two-scan multipath sensing for movable antennas.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(runs.reproduce, runs.run, scenes.init, sites.trace, sites.priors),
    *(
        sensing.orient,
        runs.evaluate,
        sensing.simulate,
        measured.estimate,
        measured.inspect,
        measured.locate,
        sensing.score,
        sites.doctor,
    ),
):
    app.command()(command)
scene = typer.Typer(
    help="Draw, export or fit a scenario.", no_args_is_help=True, rich_markup_mode=None
)
for subcommand in (scenes.show, scenes.build, scenes.fit):
    scene.command()(subcommand)
app.add_typer(scene, name="scene")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"raysense {raysense.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


_INTERRUPTED = 130  # Typer's exit status after Ctrl-C


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input, and 1 for anything else."""
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RaysenseWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="raysense")
        except SystemExit as exit_:
            if exit_.code != _INTERRUPTED:
                raise
            _fail(1, f"Interrupted. {RESUME}")
        except InputError as error:
            _fail(2, str(error))
        except SetupError as error:
            _fail(1, str(error))
        except OSError as error:
            _fail(1, f"{error.filename or 'Output'}: {error.strerror or error}. {RESUME}")
        except (BrokenExecutor, MemoryError):
            _fail(1, f"A worker died or memory ran out; try fewer --workers. {RESUME}")


def _fail(status: int, message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
