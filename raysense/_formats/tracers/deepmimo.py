"""A DeepMIMO 4 scenario: `params.json`, and a file for each quantity of each transmitter."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.tracers.links import Links, complex_gain
from raysense._io.array_files import read_arrays
from raysense._io.text import read_text
from raysense._maths.geometry import Array

_FILE = re.compile(r"power_(t(\d+)_tx(\d+)_r(\d+))\.(npz|mat)")
_BY_PATH = ("power", "phase", "delay", "aod_el", "aod_az", "aoa_el", "aoa_az", "inter")


def read_deepmimo(folder: Path) -> Links:
    """Transmitters are numbered from 0 in the order of their files, and so are receivers."""
    tracer, carrier, stations = _parameters(folder / "params.json")
    files = [found for file in sorted(folder.iterdir()) if (found := _FILE.fullmatch(file.name))]
    files = list(
        {found[1]: found for found in files}.values()
    )  # a pair may be there in both formats
    if not files:
        raise InputError(
            f"{folder}: no file power_t…_tx…_r….npz or .mat. Unpack the whole scenario."
        )
    users = [found for found in files if int(found[4]) not in stations] or files
    if len(users) < len(files):
        warn(f"{folder}: left out the links between base stations.")
    sources = list(dict.fromkeys(found.group(2, 3) for found in users))
    first: dict[str, range] = {}  # the numbers of each set of receivers
    nodes: list[Array] = []
    positions, rows = [], []
    for found in users:
        paths, ends = _pair(folder, found[1], found[5])
        start = sum(map(len, first.values()))
        receivers = first.setdefault(found[4], range(start, start + len(ends)))
        user, path = np.nonzero(np.isfinite(paths[..., 0]))
        rows.append(np.column_stack([sum(map(len, nodes)) + user, paths[user, path]]))
        source = np.full(len(ends), sources.index(found.group(2, 3)))
        nodes.append(np.column_stack([source, receivers.start + np.arange(len(ends))]))
        positions.append(ends)
    table = np.concatenate(rows)
    link, power, phase, delay = table[:, :4].T
    angles, phase = table[:, 4:8].reshape(-1, 2, 2), np.radians(phase)
    if "omniverse" in tracer:  # elevations from the horizon, and arrivals along the way of travel
        angles = angles * [[-1, 1], [1, 1]] + [[90, 0], [90, 180]]
    if carrier and "sionna" not in tracer:  # only Sionna leaves out the carrier's phase
        phase += 2 * np.pi * (carrier * delay % 1)
    digits = np.floor(np.log10(np.maximum(np.nan_to_num(table[:, 8]), 0.1)) + 1e-9) + 1
    return Links(
        str(folder),
        np.concatenate(nodes),
        np.concatenate(positions),
        link.astype(int),
        angles,
        delay,
        complex_gain(power, phase),
        digits.astype(int),  # `inter` has a digit for each interaction
        carrier,
    )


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
