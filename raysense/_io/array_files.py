"""Named arrays in NumPy's `.npz` and MATLAB's `.mat`. Pickled objects are never loaded."""

import math
import sys
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raysense._base import limits
from raysense._base.errors import InputError, listing
from raysense._io.text import require_file

_PIECE_BYTES = 2**24


@dataclass(frozen=True)
class Rows:
    """An array of an `.npz` file, to be read piece by piece along its first axis."""

    path: Path
    member: str
    start: int  # bytes of its header
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def pieces(self) -> Iterator[NDArray[Any]]:
        size = math.prod(self.shape[1:])
        count = max(_PIECE_BYTES // (16 * size), 1)
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                file.read(self.start)
                for first in range(0, self.shape[0], count):
                    rows = min(count, self.shape[0] - first)
                    data = file.read(rows * size * self.dtype.itemsize)
                    yield np.frombuffer(data, self.dtype).reshape(rows, *self.shape[1:])
        except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{self.path}: {self.member} is damaged. Save it again.") from None

    def whole(self) -> NDArray[Any]:
        return np.concatenate(list(self.pieces()))


def read_arrays(path: Path, wanted: Collection[str], long: Collection[str] = ()) -> dict[str, Any]:
    """The file's variables by their names in lower case; None for those that are not `wanted`.

    Large arrays of three axes whose names are `long` stay in an `.npz` file, as `Rows`.
    """
    is_mat = path.suffix.lower() == ".mat"
    require_file(path, sys.maxsize if long and not is_mat else limits.DATA_BYTES)
    try:
        return _read_mat(path, wanted) if is_mat else _read_npz(path, wanted, long)
    except (InputError, MemoryError):
        raise
    except Exception:  # the readers have no error type of their own
        raise InputError(
            f"{path}: not a readable .npz or .mat file of numeric arrays (pickled objects are "
            f"never loaded). Save {listing(wanted, 4)} with numpy.savez or MATLAB's save."
        ) from None


def _require_small(unpacked: int, path: Path) -> None:
    limits.require(unpacked, limits.DATA_BYTES, f"{path}: unpacked bytes", "Split the file.")


def _read_npz(path: Path, wanted: Collection[str], long: Collection[str]) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = {one.filename.removesuffix(".npy").lower(): one for one in archive.infolist()}
        left = {
            name: rows
            for name in members.keys() & {*long}
            if (rows := _rows_of(path, archive, members[name].filename))
        }
        _require_small(
            sum(one.file_size for name, one in members.items() if name not in left), path
        )
    with np.load(path, allow_pickle=False) as saved:
        read = {*wanted} - left.keys()
        return {key.lower(): saved[key] if key.lower() in read else None for key in saved} | left


def _rows_of(path: Path, archive: zipfile.ZipFile, member: str) -> Rows | None:
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) != (1, 0):
            return None
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        is_long = len(shape) == 3 and 16 * math.prod(shape) > 2 * _PIECE_BYTES
        is_plain = dtype.kind == "c" and not is_fortran
        return Rows(path, member, file.tell(), shape, dtype) if is_long and is_plain else None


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
