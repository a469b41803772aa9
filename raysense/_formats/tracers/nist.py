"""NIST's Q-D realization software: `qdOutput.json`, with the files that describe its nodes."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.tracers.links import REFLECTION, Links, complex_gain
from raysense._formats.tracers.physics import kinds_by_geometry
from raysense._io.text import read_text
from raysense._maths.geometry import Array, direction
from raysense._maths.geometry import angles as angles_of

_KEYS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")  # EL is a zenith angle
# With targets in the scene, the software spells the same keys otherwise.
_SPELT = {key.lower().replace("_", ""): key for key in ("TX", "RX", "PAA_TX", "PAA_RX", *_KEYS)}
_CARRIER_HZ = 60e9  # the software's default


def read_nist(path: Path) -> Links:
    """Each time step of a pair of nodes is a link. Of a node's arrays, the first is read."""
    nodes, poses, steps, skipped = [], [], [], 0
    for number, record in enumerate(_records(path), 1):
        if record.get("PAA_TX") or record.get("PAA_RX"):
            skipped += 1
            continue
        try:
            pair, own = [int(record["TX"]), int(record["RX"])], _steps(record)
        except (ValueError, TypeError):
            raise InputError(
                f"{path}, record {number}: {listing(_KEYS)} must each list as many numbers for "
                "every time step. Run the Q-D software again."
            ) from None
        nodes += [pair] * len(own)
        poses.append(np.stack([_poses(path, node, len(own)) for node in pair], axis=1))
        steps += own
    if skipped:
        warn(f"{path}: read each node's first antenna array, and left out {skipped} other pair(s).")
    table = np.concatenate([np.zeros((0, len(_KEYS))), *steps])
    link = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
    heard = np.isfinite(table[:, :2]).all(axis=1)  # a link without a path has NaN or −∞
    table, link, ends = table[heard], link[heard], np.concatenate([np.zeros((0, 2, 4, 3)), *poses])
    (delay, power, phase), positions, carrier = table[:, :3].T, ends[:, :, 3], _carrier(path)
    angles = _in_the_room(table[:, 3:].reshape(-1, 2, 2), ends[link, :, :3])
    kinds = _kinds(phase, kinds_by_geometry(link, angles, delay, positions))
    # If asked, the software adds the carrier's phase, with the sign that is not ours.
    plain, held = (np.cos(2 * phase - 4 * np.pi * f * delay).sum() for f in (0, carrier))
    paths = link, angles, delay, complex_gain(power, phase), kinds
    return Links(str(path), np.array(nodes), positions, *paths, int(held > plain), carrier)


def _records(path: Path) -> Iterator[dict[str, Any]]:
    """One JSON object after another, or a list of them."""
    text, decoder, at = read_text(path, limits.MARKUP_BYTES).strip(), json.JSONDecoder(), 0
    while at < len(text):
        try:
            value, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError):
            line = text.count("\n", 0, at) + 1
            raise InputError(f"{path}, line {line}: not valid JSON. Copy it again.") from None
        while at < len(text) and text[at].isspace():
            at += 1
        for record in value if isinstance(value, list) else [value]:
            items: Any = record.items() if isinstance(record, dict) else ()
            keys: dict[str, Any] = {
                _SPELT.get(key.lower().replace("_", ""), key): cells for key, cells in items
            }
            if missing := [key for key in ("TX", "RX", *_KEYS) if key not in keys]:
                raise InputError(
                    f"{path}: a record has no {listing(missing)}. Of paths in JSON, raysense "
                    "reads the qdOutput.json of NIST's Q-D software."
                )
            yield keys


def _steps(record: dict[str, Any]) -> list[Array]:
    """MATLAB writes a list of one as a bare number, so a flat list is ambiguous.

    It is taken for one time step, unless it stands beside lists.
    """
    columns = [record[key] for key in _KEYS]
    if not (isinstance(columns[0], list) and any(isinstance(one, list) for one in columns[0])):
        columns = [[column] for column in columns]
    return [
        np.array([np.atleast_1d(np.array(cell, dtype=float)) for cell in step]).T
        for step in zip(*columns, strict=True)
    ]


def _in_the_room(angles: Array, axes: Array) -> Array:
    """From those in each end's own frame, whose `axes` (n, 2, 3, 3) are columns in the room's."""
    headings = np.matvec(axes, direction(*np.moveaxis(np.radians(angles), 2, 0)))
    is_turned = (axes != np.eye(3)).any(axis=(2, 3))[..., None]
    return np.where(is_turned, np.degrees(np.dstack(angles_of(headings))), angles)


def _kinds(phase: Array, by_geometry: Array) -> Array:
    """Older versions turn the phase by π at each reflection, unless they add diffuse paths."""
    turns = np.rint(phase / np.pi).astype(int)
    is_counted = np.allclose(phase / np.pi, turns, atol=1e-4) and turns.min(initial=0) >= 0
    if is_counted and np.array_equal(turns == 0, by_geometry[:, REFLECTION] == 0):
        return np.outer(turns, np.arange(4) == REFLECTION)
    return by_geometry


def _beside(path: Path, name: str) -> str:
    """The text of an input, beside the output or where the software keeps it; else nothing."""
    folders = [path.parent, *(parent / "Input" for parent in path.resolve().parents[:4])]
    found = (
        one for folder in folders for one in folder.glob("*") if one.name.lower() == name.lower()
    )
    return read_text(file, limits.MARKUP_BYTES) if (file := next(found, None)) else ""


def _rows(path: Path, name: str, widths: tuple[int, ...] = (3,)) -> Array:
    lines = filter(str.strip, _beside(path, name).replace(",", " ").splitlines())
    try:
        rows = np.array([line.split() for line in lines], dtype=float)
        if not len(rows) or (rows.shape[1] in widths and np.isfinite(rows).all()):
            return rows
    except ValueError:
        pass
    raise InputError(f"{path}: {name} beside it is not rows of {widths[-1]} numbers. Correct it.")


def _poses(path: Path, node: int, steps: int) -> Array:
    """At each step (n, 4, 3), the axes of the node's first array as columns, and its place."""

    from scipy.spatial.transform import Rotation

    def by_step(name: str, missing: float) -> Array:
        rows = _rows(path, f"{name}{node}.dat")
        last = len(rows) - 1
        return rows[np.arange(steps).clip(0, last)] if len(rows) else np.full((steps, 3), missing)

    own, arrays = np.zeros(6), _rows(path, f"NodePaa{node}.dat", (3, 6))
    own[: arrays[:1].size] = arrays[:1].ravel()  # its offset, and its turn, on the node
    turns = Rotation.from_euler("ZXY", by_step("NodeRotation", 0))
    place = by_step("NodePosition", np.nan) + turns.apply(own[:3])
    return np.hstack([(turns * Rotation.from_euler("ZXY", own[3:])).as_matrix(), place[:, None]])


def _carrier(path: Path) -> float:
    settings = _beside(path, "paraCfgCurrent.txt")
    if not settings:
        warn(
            f"{path}: no paraCfgCurrent.txt lies beside it, so the carrier is taken for the "
            f"software's default, {_CARRIER_HZ / 1e9:g} GHz."
        )
    found = re.search(r"carrierFrequency\s+(\d+\.?\d*([eE]\+?\d+)?)", settings)
    return float(found[1]) if found else _CARRIER_HZ
