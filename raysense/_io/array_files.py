"""Named arrays in NumPy's `.npz` and MATLAB's `.mat`. Pickled objects are never loaded."""

import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing
from raysense._io.text import require_file


def read_arrays(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """The file's variables by their names in lower case; None for those that are not `wanted`."""
    require_file(path, limits.DATA_BYTES)
    try:
        return (_read_mat if path.suffix.lower() == ".mat" else _read_npz)(path, wanted)
    except (InputError, MemoryError):
        raise
    except Exception:  # the readers have no error type of their own
        raise InputError(
            f"{path}: not a readable .npz or .mat file of numeric arrays (pickled objects are "
            f"never loaded). Save {listing(wanted, 4)} with numpy.savez or MATLAB's save."
        ) from None


def _require_small(unpacked: int, path: Path) -> None:
    limits.require(unpacked, limits.DATA_BYTES, f"{path}: unpacked bytes", "Split the file.")


def _read_npz(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _require_small(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path, allow_pickle=False) as saved:
        return {key.lower(): saved[key] if key.lower() in wanted else None for key in saved}


def _read_mat(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    from scipy.io.matlab import loadmat, matfile_version, whosmat

    if matfile_version(str(path))[0] == 2:
        return _read_hdf5(path, wanted)
    try:
        listed = whosmat(path)
    except TypeError:  # SciPy cannot list strings, dates and tables, though it can pass over them
        return {name.lower(): value for name, value in loadmat(path).items() if name[:2] != "__"}
    shapes = {name: shape for name, shape, _ in listed if name.lower() in wanted}
    _require_small(sum(16 * int(np.prod(shape, dtype=float)) for shape in shapes.values()), path)
    saved = loadmat(path, variable_names=list(shapes))
    return {name.lower(): saved.get(name) for name, _, _ in listed}


def _read_hdf5(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """MATLAB's version 7.3, which reverses the axes and keeps complex numbers as pairs."""
    import h5py

    arrays: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        for name in (name for name in file if not name.startswith("#")):
            arrays[name.lower()] = None
            if name.lower() not in wanted:
                continue
            own = isinstance(file.get(name, getlink=True), h5py.HardLink)
            item = file[name] if own else None
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                raise InputError(
                    f"{path}: {name} is no plain array. Save it as a variable of its own."
                )
            _require_small(16 * item.size, path)
            array = np.asarray(item).T
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            elif item.attrs.get("MATLAB_class") in (b"char", b"string", "char", "string"):
                array = array.astype(str)
            arrays[name.lower()] = np.zeros(0) if item.attrs.get("MATLAB_empty") else array
    return arrays
