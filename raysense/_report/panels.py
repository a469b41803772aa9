"""What figures of several methods share: their panels, each method's look, and the legend."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysense._base.errors import warn
from raysense._experiments.methods import BUILT_IN
from raysense._experiments.pipeline import Sweep
from raysense._report.style import COLUMN_IN, PAGE_IN, figure, title_of
from raysense._scene.scenario import EVERY_TABLE

Looks = dict[str, dict[str, Any]]
"""By a method's name, the keywords with which Matplotlib draws it."""

_METHODS = {  # label, colour, line, marker, whether the marker is filled
    "map": ("MAP, tilted", "#0072B2", "-", "o", True),
    "map-off-grid": ("MAP, scored off grid", "#56B4E9", "-", "p", True),
    "map-untilted": ("MAP, untilted", "#0072B2", "--", "o", False),
    "somp": ("SOMP, tilted", "#D55E00", "-", "s", True),
    "somp-untilted": ("SOMP, untilted", "#D55E00", "--", "s", False),
    "single-path": ("Single path", "#000000", ":", "x", True),
    "map-exhaustive": ("Exhaustive MAP", "#000000", "--", "", True),
    "refined": ("Refined", "#009E73", "-", "D", True),
    "nomp": ("NOMP", "#CC79A7", "-.", "^", True),
    "twin": ("Twin", "#332288", "-", "o", True),
    "triangulated": ("Triangulated", "#009E73", "--", "D", False),
    "track": ("Track, smoothed", "#D55E00", "-", "s", True),
    "track-causal": ("Track, causal", "#E69F00", "-", "v", True),
    "twin-crb": ("Twin's bound", "#000000", ":", "", True),
    "crb": ("Bound, received paths", "#000000", "--", "", True),
}
_OWN = (("#E69F00", "v"), ("#882255", "P"), ("#999933", "X"), ("#332288", "<"), ("#777777", ">"))
_LETTERS_AN_INCH, _LABELS_IN = 18, 0.6  # of a title, and the width that the y axis takes
_MOST_GROUPS = 24  # of panels; more could not be read


def looks_of(results: pd.DataFrame) -> Looks:
    """A method that answers with spare paths is marked, since only the nearest are scored."""
    names, own = list(results["method"].unique()), cycle(_OWN)
    all_tilted = all(BUILT_IN[name].tilted for name in names if name in BUILT_IN)
    looks = {}
    for name in names:
        if name in _METHODS:
            label, colour, line, marker, filled = _METHODS[name]
            if name == "map" and "map-off-grid" in names:
                label = "MAP, scored on grid"
            label = label.removesuffix(", tilted") if all_tilted else label
        else:
            label, (colour, marker), line, filled = name, next(own), "-", True
        rows = results[results["method"] == name]
        if "surplus_rate" in rows and rows["surplus_rate"].max() > 0:
            count = rows["estimates_per_scan"].max() if "estimates_per_scan" in rows else None
            guesses = f"{count:.3g} guesses a scan" if count else "spare guesses"
            label, line, filled = f"{label}\n({guesses})", ":", False
        looks[name] = {
            "label": label,
            "color": colour,
            "ls": line,
            "marker": marker,
            "mfc": colour if filled else "white",
            "zorder": 3 if colour == "#000000" else 2,
        }
    return looks


def by_case(looks: Looks, cases: Iterable[str]) -> Looks:
    """By "method, case": the colour tells the method, and the line the case."""
    lines = list(zip(cases, cycle(("-", "--", ":", "-."))))
    return {
        f"{name}, {case}": look
        | {"label": f"{look['label']}, {case}", "ls": line}
        | {"mfc": look["color"] if line == "-" else "white"}
        for name, look in looks.items()
        for case, line in lines
    }


def swept_in(table: pd.DataFrame) -> list[str]:
    """The columns of results or trials that a sweep could have made, those of numbers first."""
    keys = [key for key in Sweep.model_fields if key in table]
    keys += [key for key in table if key.partition(".")[0] in EVERY_TABLE and "." in key]
    return sorted(keys, key=lambda key: table[key].dtype.kind not in "iuf")


def facets(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each combination of `keys`, under a title."""
    groups = list(table.groupby(keys, sort=False))
    if len(groups) > _MOST_GROUPS:
        warn(
            f"The figure shows the first {_MOST_GROUPS} of {len(groups)} groups; the table has all."
        )
    return [
        (", ".join(map(_describe, keys, values)), rows) for values, rows in groups[:_MOST_GROUPS]
    ]


@contextmanager
def panel_figure(
    count: int, columns: int, height: float, wide: bool, files: Sequence[Path]
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of `count` panels, each `height` inches, with room for a legend above them."""
    lines, width = -(-count // columns), PAGE_IN if wide or columns > 1 else COLUMN_IN
    with figure(width, 0.55 + height * lines, *files) as canvas:
        yield canvas, [canvas.add_subplot(lines, columns, index + 1) for index in range(count)]


def set_title(axes: Axes, title: str, index: int | None, note: str = "") -> None:
    """A title that wraps to its panel, and a small note to its right."""
    letter = "" if index is None or index >= 26 else f"({ascii_lowercase[index]}) "
    spec, canvas = axes.get_subplotspec(), axes.get_figure(root=True)
    assert spec is not None and canvas is not None
    room = int(_LETTERS_AN_INCH * (canvas.get_figwidth() / spec.get_gridspec().ncols - _LABELS_IN))
    lines = textwrap.wrap(letter + title, room) or [""]
    if note and len(lines[-1]) + len(note) > room:
        lines.append(" ")
    axes.set_title("\n".join(lines), loc="left")
    axes.set_title(note, loc="right", size=7, color="0.35")


def add_legend(canvas: Figure, grid: Sequence[Axes]) -> None:
    lines = {str(line.get_label()): line for axes in grid for line in axes.get_lines()}
    across = 4 if canvas.get_figwidth() > COLUMN_IN else 2
    legend = canvas.legend(
        lines.values(),
        [" "] * len(lines),
        loc="outside upper center",
        ncols=across,
        columnspacing=1,
    )
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set_text(label)  # afterwards, or a name that starts with "_" would be left out


def plain_log(axis: Any, low: float, high: float) -> None:
    """Ticks such as 0.5, 1, 2, 5 on a logarithmic axis."""
    ratio = high / low
    crowded = 50 if axis.axis_name == "x" else 300  # labels are wider than they are high
    steps = (1,) if ratio > crowded else (1, 2, 5) if ratio > 6 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if ratio > 2.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _describe(key: str, value: Any) -> str:
    if key in ("scenario", "case"):
        return title_of(str(value)) if key == "scenario" else str(value)
    text = str(value) if isinstance(value, str | bool | np.bool) else f"{value:g}"
    return f"{text} dB".replace("-", "−") if key == "snr_db" else f"{key} = {text}"
