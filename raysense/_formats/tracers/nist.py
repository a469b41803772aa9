"""NIST's Q-D realization software: `qdOutput.json`, with the files that describe its nodes."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.tracers.links import Links, complex_gain
from raysense._io.text import read_text
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, direction

_KEYS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")  # EL is a zenith angle


def read_nist(path: Path) -> Links:
    """Each time step of a pair of nodes is a link. Of a node's arrays, the first is read."""
    nodes, ends, steps, skipped = [], [], [], 0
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
        ends.append(np.stack([_track(path, node, len(own)) for node in pair], axis=1))
        steps += own
    if skipped:
        warn(f"{path}: read each node's first antenna array, and left out {skipped} other pair(s).")
    table = np.concatenate([np.zeros((0, len(_KEYS))), *steps])
    link = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
    heard = np.isfinite(table[:, :2]).all(axis=1)  # a link without a path has NaN or −∞
    table, link, positions = table[heard], link[heard], np.concatenate([np.zeros((0, 2, 3)), *ends])
    return Links(
        str(path),
        np.array(nodes),
        positions,
        link,
        table[:, 3:].reshape(-1, 2, 2),
        table[:, 0],
        complex_gain(table[:, 1], table[:, 2]),
        _bounces(table, positions[link]),
        _carrier(path),
    )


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
            keys = record if isinstance(record, dict) else {}
            if missing := [key for key in ("TX", "RX", *_KEYS) if key not in keys]:
                raise InputError(
                    f"{path}: a record has no {listing(missing)}. Of paths in JSON, raysense "
                    "reads the qdOutput.json of NIST's Q-D software."
                )
            yield record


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


def _bounces(table: Array, ends: Array) -> Array | None:
    """The software turns the phase by π at each reflection, unless it adds diffuse paths."""
    turns = table[:, 2] / np.pi
    if not np.allclose(turns, np.rint(turns), atol=1e-4) or (turns < 0).any():
        return None
    out, back = (direction(*np.radians(table[:, at : at + 2].T)) for at in (3, 5))
    longer = SPEED_OF_LIGHT * table[:, 0] > 1.01 * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    bent = longer | (np.linalg.norm(out + back, axis=1) > 0.01)
    return None if (bent & (turns < 0.5)).any() else np.rint(turns).astype(int)


def _beside(path: Path, name: str) -> str:
    """The text of an input, beside the output or where the software keeps it; else nothing."""
    folders = [path.parent, *(parent / "Input" for parent in path.resolve().parents[:4])]
    found = [folder / name for folder in folders if (folder / name).is_file()]
    return read_text(found[0], limits.MARKUP_BYTES) if found else ""


def _track(path: Path, node: int, steps: int) -> Array:
    name = f"NodePosition{node}.dat"
    try:
        rows = np.array(_beside(path, name).replace(",", " ").split(), dtype=float).reshape(-1, 3)
    except ValueError:
        raise InputError(f"{path}: {name} beside it is not rows of x, y, z. Correct it.") from None
    return (
        rows[np.minimum(np.arange(steps), len(rows) - 1)]
        if len(rows)
        else np.full((steps, 3), np.nan)
    )


def _carrier(path: Path) -> float | None:
    found = re.search(
        r"carrierFrequency\s+(\d+\.?\d*([eE]\+?\d+)?)", _beside(path, "paraCfgCurrent.txt")
    )
    return float(found[1]) if found else None
