"""One look for all figures: an IEEE column, readable in grey."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from raysense._io.output import MAKER, atomic
from raysense._report.fonts import FAMILIES, cover_every_script

COLUMN_IN, PAGE_IN = 3.5, 7.16  # the widths of an IEEE paper
REGION = "#7B3294"  # the transmitters' colour

_NOTEBOOK_DPI = 130  # a page's width then fills a cell
_TITLES = {
    "florence": "Florence Duomo",
    "inha": "Inha Aerospace Campus",
    "synthetic": "Synthetic, L = 4",
}
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>"
_STYLE: dict[Any, Any] = {
    "font.family": FAMILIES,
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
}


def title_of(scenario: str) -> str:
    return _TITLES.get(scenario, scenario)


def path_style(index: int) -> tuple[str, str]:
    """A path's colour and marker, the same in every figure."""
    return _PALETTE[index % len(_PALETTE)], _MARKERS[index % len(_MARKERS)]


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `cover_every_script` says so once
        yield


class _Figure(Figure):
    """Keeps its look when it is drawn later, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_NOTEBOOK_DPI)
        return image.getvalue()


@contextmanager
def figure(width: float, height: float, *files: Path) -> Iterator[Figure]:
    """Yield a figure to draw on, and then save it to `files`."""
    with _styled():
        canvas = _Figure(figsize=(width, height))
        yield canvas
        cover_every_script(canvas)
        for file in files:
            kind = file.suffix[1:].lower()
            marks = (
                {"Creator": MAKER, "CreationDate": None} if kind == "pdf" else {"Software": MAKER}
            )
            with atomic(file) as draft:
                canvas.savefig(draft, format=kind, metadata=marks)
            canvas.set_layout_engine("none")
