"""What experiments are run on: a traced scenario, or a prior table alone."""

import os
from dataclasses import dataclass
from pathlib import Path

from raysense._errors import InputError, suggest
from raysense._io import bundled
from raysense._io.tables import is_table
from raysense._io.text import as_utf8, native_name
from raysense._priors.table import Priors, load_priors
from raysense._scene.scenario import Scenario, load_scenario
from raysense._settings import Setup


@dataclass(frozen=True)
class Statistical:
    """A scenario whose paths are drawn from its priors, as in the paper's Sec. V."""

    name: str
    table: Priors
    file: Path | None = None


Subject = Scenario | Statistical
SubjectLike = str | os.PathLike[str] | Scenario | Priors


def load_subject(subject: SubjectLike, folder: Path = Path()) -> Subject:
    """A bundled name, a scenario file or a priors file; files are relative to `folder`."""
    if isinstance(subject, Scenario):
        return subject
    if isinstance(subject, Priors):
        return Statistical("priors", subject)
    sites = [file.parent.name for file in bundled.SCENES.glob("*/scenario.toml")]
    if subject in sites:
        return load_scenario(subject)
    if subject == "synthetic":
        return Statistical("synthetic", load_priors(bundled.PRIORS / "synthetic.csv"))
    path = folder / native_name(os.fspath(subject))
    if is_table(path):
        return Statistical(as_utf8(path.stem), load_priors(path), path)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - false for any bad name
        hint = suggest(path.name, [*sites, "synthetic"])
        raise InputError(f"{path}: no such file or bundled scenario. {hint}")
    return load_scenario(path)


def setup_of(subject: Subject) -> Setup:
    return subject if isinstance(subject, Scenario) else Setup()


def origin_of(subject: Subject) -> str:
    return subject._origin if isinstance(subject, Scenario) else str(subject.file or subject.name)


def published_priors(subject: Subject) -> Priors | None:
    """The paper's Table 1 for a site of that name."""
    tables = {file.name: file for file in bundled.PRIORS.glob("*-paper.csv")}
    file = tables.get(f"{subject.name}-paper.csv")
    return load_priors(file) if file else None
