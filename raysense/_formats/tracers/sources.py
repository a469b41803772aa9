"""Which converter a source of paths needs."""

import os
import re
from pathlib import Path

import pandas as pd

from raysense._base.errors import InputError
from raysense._formats.paths import read_paths
from raysense._formats.tracers.deepmimo import read_deepmimo, snapshots_in
from raysense._formats.tracers.insite import read_insite
from raysense._formats.tracers.links import Links
from raysense._formats.tracers.nist import read_nist
from raysense._formats.tracers.receiver import End, paths_at
from raysense._formats.tracers.sionna import is_from_sionna, read_sionna, read_sionna_arrays
from raysense._model.settings import Radio

_TABLE = "Write its paths as a paths table (docs/formats.md)."
_UNREAD = {  # what people bring, by the name of a file; and the way to something that we read
    r".*\.(?!paths\.)\w+\.t\d+_\d+\.r\d+\.p2m": (
        "another output of Wireless InSite",
        "Give the propagation paths, NAME.paths.t….p2m.",
    ),
    r".*\.(sqlite|setup|txrx)": (
        "a Wireless InSite project or its database",
        "Give one of its NAME.paths.t….p2m files.",
    ),
    r"Tx\d+Rx\d+\.txt": (
        "the ns-3 output of NIST's Q-D software",
        "Run it with outputFormat json, for qdOutput.json.",
    ),
    r"BS\d+_(UE|BS).*\.mat|.*\.(DoA|DoD|CIR|params)\.mat": (
        "a DeepMIMO scenario of version 3 or older",
        "Download it in version 4.",
    ),
    r".*\.(pkl|pickle)": (
        "a Python pickle, which could run code",
        "Load it yourself, and give Sionna's Paths or a table to raysense.load_paths.",
    ),
    r"raypaths\.parquet": ("the output of NVIDIA's AODT", "Convert it with the deepmimo package."),
    r".*\.(str|ray)": ("the ray file of Altair WinProp", _TABLE),
    r".*\.qdrg": ("a QuaDRiGa file", _TABLE),
    r".*\.(h5|hdf5)": ("an HDF5 file, such as QuaDRiGa's or Raymobtime's", _TABLE),
}


def read_links(source: object) -> Links | None:
    """Another tracer's paths, or None for anything else."""
    if is_from_sionna(source, "Paths"):
        return read_sionna(source)
    if not isinstance(source, Path):
        return None
    if os.path.isdir(source):  # noqa: PTH112 - false for any bad name
        return _read_folder(source)
    _refuse_unread(source, source.name)
    if source.name == "params.json":
        return read_deepmimo(source.parent)
    reader = {".p2m": read_insite, ".json": read_nist, ".npz": read_sionna_arrays}.get(
        source.suffix.lower()
    )
    return reader(source) if reader else None


def paths_table(source: Links | Path | pd.DataFrame, choice: End, radio: Radio) -> pd.DataFrame:
    """The checked paths table of another tracer's links, or of a table of ours."""
    if isinstance(source, Links):
        return paths_at(source, choice, radio)
    if choice != End():
        raise InputError(
            "settings: receiver cannot change a table of paths, whose angles are already in the "
            "receiver's frame. Leave it out."
        )
    return read_paths(source)


def _read_folder(folder: Path) -> Links:
    if (folder / "params.json").is_file() or snapshots_in(folder):
        return read_deepmimo(folder)
    for file in (folder / "qdOutput.json", folder / "Output/Ns3/QdFiles/qdOutput.json"):
        if file.is_file():
            return read_nist(file)
    if len(files := sorted(folder.glob("*.paths.*.p2m"))) == 1:
        return read_insite(files[0])
    for file in [] if files else sorted(folder.iterdir()):
        _refuse_unread(folder, file.name)
    raise InputError(
        f"{folder}: this is a folder, and no DeepMIMO 4 scenario, which has a params.json. "
        "Name a file in it."
    )


def _refuse_unread(source: Path, name: str) -> None:
    for pattern, (what, fix) in _UNREAD.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            raise InputError(f"{source}: this is {what}; raysense does not read that. {fix}")
