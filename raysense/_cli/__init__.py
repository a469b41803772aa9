"""The command line: arguments and messages only. Commands import what they need when they run."""

import _thread
import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Annotated

import typer

import raysense
from raysense._base.collector import collect_rarely
from raysense._base.errors import (
    RESUME,
    InputError,
    RaysenseWarning,
    SetupError,
    has_saved_work,
    is_interrupt,
)
from raysense._cli import measured, planning, runs, scenes, sensing, sites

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
        measured.track,
        sensing.score,
        planning.coverage,
        planning.mount,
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


_AGAIN_S = 0.01  # after which an interrupt that a callback lost is sent again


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

    has_saved_work.set(False)
    with warnings.catch_warnings(), _noting_interrupts() as interrupts:
        warnings.simplefilter("always", RaysenseWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="raysense")
        except BaseException as error:
            resume = f" {RESUME}" * has_saved_work.get()
            is_done = isinstance(error, SystemExit) and not error.code
            if not is_done and (interrupts or is_interrupt(error)):
                _fail(1, f"Interrupted.{resume or ' Nothing is saved to resume from.'}")
            if isinstance(error, InputError | SetupError):
                _fail(2 if isinstance(error, InputError) else 1, str(error))
            if isinstance(error, OSError):
                _fail(1, f"{error.filename or 'Output'}: {error.strerror or error}.{resume}")
            if isinstance(error, BrokenExecutor | MemoryError):
                _fail(1, f"A worker died or memory ran out; try fewer --workers.{resume}")
            raise


@contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Libraries turn Ctrl-C into errors of their own, or lose it in a callback and print it."""
    interrupts: list[int] = []

    def on_signal(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    def on_lost(lost: "sys.UnraisableHookArgs") -> None:
        if is_interrupt(lost.exc_value):
            threading.Timer(_AGAIN_S, _thread.interrupt_main).start()
        elif not interrupts:
            hook(lost)

    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupts
        return
    hook, sys.unraisablehook = sys.unraisablehook, on_lost
    signal.signal(signal.SIGINT, on_signal)
    try:
        yield interrupts
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _fail(status: int, message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
