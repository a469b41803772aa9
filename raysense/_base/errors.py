"""What raysense tells its users when something is wrong."""

import difflib
import warnings
from collections.abc import Iterable
from contextvars import ContextVar

RESUME = "The same command resumes from what is saved."

has_saved_work: ContextVar[bool] = ContextVar("has_saved_work", default=False)
"""Whether the latest run that failed has left anything to resume from."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the field, the cause and the fix."""


class SetupError(RuntimeError):
    """The installation lacks something. The message says what to install."""


class RaysenseWarning(UserWarning):
    """Input that was adjusted, or a result that deserves a second look."""


def warn(message: str) -> None:
    warnings.warn(message, RaysenseWarning, stacklevel=2)


def is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C within compiled code, or within an import, surfaces as the cause of another error."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def wrong_type(name: str, value: object, wanted: str) -> InputError:
    kind = type(value)
    package = kind.__module__.split(".")[0]
    shown = kind.__name__ if package == "builtins" else f"{package}.{kind.__name__}"
    return InputError(f"{name} is of type {shown}. Give {wanted}.")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists them."""
    options = list(choices)
    near = difflib.get_close_matches(word.lower(), options, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {listing(options, 20)}."


def listing(items: Iterable[str], most: int = 200) -> str:
    """Items joined by commas, cut after `most`."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
