"""A DeepMIMO 4 scenario: `params.json`, and a file for each quantity of each transmitter."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.tracers.links import SCATTERING, Links, complex_gain
from raysense._io.array_files import read_arrays
from raysense._io.text import natural, read_text
from raysense._maths.geometry import Array

_FILE = re.compile(r"power_(t(\d+)_tx(\d+)_r(\d+))\.(npz|mat)")
_BY_PATH = ("power", "phase", "delay", "aod_el", "aod_az", "aoa_el", "aoa_az", "inter")


def snapshots_in(folder: Path) -> list[Path]:
    """The folder if it holds paths, and else those subfolders that do: one for each time."""

    def holds_paths(one: Path) -> bool:
        return one.is_dir() and any(_FILE.fullmatch(file.name) for file in one.glob("power_*"))

    return (
        [folder]
        if holds_paths(folder)
        else sorted(filter(holds_paths, folder.iterdir()), key=natural)
    )


def read_deepmimo(folder: Path) -> Links:
    """Transmitters are numbered from 0 in the order of their files, and so are receivers."""
    if not (snapshots := snapshots_in(folder)):
        raise InputError(
            f"{folder}: no file power_t…_tx…_r….npz or .mat. Unpack the whole scenario."
        )
    files = [one / "params.json" for one in (folder, snapshots[0], folder.resolve().parent)]
    tracer, carrier, stations = _parameters(next(filter(Path.is_file, files), files[0]))
    pairs = [(one, found) for one in snapshots for found in _pairs_in(one)]
    users = [pair for pair in pairs if int(pair[1][4]) not in stations] or pairs
    if len(users) < len(pairs):
        warn(f"{folder}: left out the links between base stations.")
    sources = list(dict.fromkeys(found.group(2, 3) for _, found in users))
    first: dict[str, range] = {}  # the numbers of each set of receivers
    nodes: list[Array] = []
    positions, rows = [], []
    for snapshot, found in users:
        paths, ends = _pair(snapshot, found[1], found[5])
        start = sum(map(len, first.values()))
        receivers = first.setdefault(found[4], range(start, start + len(ends)))
        user, path = np.nonzero(np.isfinite(paths[..., 0]))
        rows.append(np.column_stack([sum(map(len, nodes)) + user, paths[user, path]]))
        source = np.full(len(ends), sources.index(found.group(2, 3)))
        nodes.append(np.column_stack([source, receivers.start + np.arange(len(ends))]))
        positions.append(ends)
    table = np.concatenate(rows)
    link, power, phase, delay = table[:, :4].T
    angles = table[:, 4:8].reshape(-1, 2, 2)
    if "omniverse" in tracer:  # elevations from the horizon, and arrivals along the way of travel
        angles = angles * [[-1, 1], [1, 1]] + [[90, 0], [90, 180]]
    return Links(
        str(folder),
        np.concatenate(nodes),
        np.concatenate(positions),
        link.astype(int),
        angles,
        delay,
        complex_gain(power, np.radians(phase)),
        _interactions(table[:, 8]),
        0 if "sionna" in tracer else -1,
        carrier,
    )


def _pairs_in(folder: Path) -> list[re.Match[str]]:
    """A pair may be there in both formats."""
    files = filter(None, (_FILE.fullmatch(file.name) for file in sorted(folder.iterdir())))
    return list({found[1]: found for found in files}.values())


def _interactions(codes: Array) -> Array:
    """A code has a digit for each interaction: 1 to 4, in the order of our kinds."""
    digits = np.nan_to_num(codes).astype(np.int64)[:, None] // 10 ** np.arange(18) % 10
    counts = (digits[..., None] == np.arange(1, 5)).sum(axis=1)
    counts[:, SCATTERING] += (digits > 4).sum(axis=1)  # no known kind, and so no bounce
    return np.asarray(counts)


def _parameters(path: Path) -> tuple[str, float | None, set[int]]:
    """The tracer's name in lower case, the carrier, and the sets of nodes that transmit."""
    text = read_text(path, limits.MARKUP_BYTES)
    try:
        values: Any = json.loads(text)
        tracing, sets = values["rt_params"], values.get("txrx_sets", {}).values()
        carrier = float(tracing["frequency"]) if tracing.get("frequency") else None
        stations = {int(one["id"]) for one in sets if one.get("is_tx")}
        return str(tracing.get("raytracer_name", "")).lower(), carrier, stations
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: not the parameters of a DeepMIMO 4 scenario, with their rt_params. "
            "Convert the scenario again with the deepmimo package."
        ) from None


def _pair(folder: Path, pair: str, suffix: str) -> tuple[Array, Array]:
    """The quantities (users, paths, 8) of one transmitter, and each link's ends (users, 2, 3)."""
    arrays = {}
    for key in (*_BY_PATH, "tx_pos", "rx_pos"):
        file = folder / f"{key}_{pair}.{suffix}"
        array = read_arrays(file, [key]).get(key)
        if array is None or np.asarray(array).dtype.kind not in "iuf":
            raise InputError(f"{file}: it has no array of numbers named {key}. Download it again.")
        arrays[key] = np.asarray(array, dtype=float)
    try:
        paths = np.stack([np.atleast_2d(arrays[key]) for key in _BY_PATH], axis=-1)
        if paths.ndim != 3:
            raise ValueError
        users = arrays["rx_pos"].reshape(len(paths), 3)
        return paths, np.stack(np.broadcast_arrays(arrays["tx_pos"].reshape(3), users), axis=1)
    except ValueError:
        shapes = listing(f"{key} {array.shape}" for key, array in arrays.items())
        raise InputError(
            f"{folder}: the arrays of {pair} are {shapes}. raysense reads (users, paths), of "
            "single antennas; convert the scenario again."
        ) from None
