"""Paths between two sets of nodes, and the paths table that one of those nodes sees."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from raysense._base.errors import InputError, listing, warn
from raysense._formats.paths import TX_COLUMNS, surfaces_by_height
from raysense._io.settings import Settings
from raysense._maths.geometry import Array, wrap

ENDS = ("tx", "rx")

_MOVED_M = 1e-3  # a node that strays less stands still, but for its file's rounding


class End(Settings):
    """Which of another tracer's nodes is the receiver, and where it faces."""

    end: Literal["tx", "rx"] | None = None
    node: int | None = Field(None, ge=0)
    facing_deg: float | None = Field(None, ge=-720, le=720)


@dataclass(frozen=True)
class Links:
    """A link is a pair of nodes at one time. An axis of size 2 holds its `tx` and its `rx` end."""

    origin: str
    nodes: Array  # (links, 2) their numbers, as the tracer counts them
    positions: Array  # (links, 2, 3) m, or NaN
    link: Array  # (n,) of each path
    angles: Array  # (n, 2, 2) degrees: zenith and azimuth of the way out of each end
    delay: Array  # (n,) s
    gain: Array  # (n,) complex, without the carrier's phase
    bounces: Array | None = None  # (n,) interactions of any kind
    carrier: float | None = None  # Hz

    def __post_init__(self) -> None:
        if not len(self.link):
            raise InputError(f"{self.origin}: it holds no paths. Trace again where there are some.")
        zenith = self.angles[..., 0]
        for name, good in (
            ("a delay that is not 0 to 1 s", (self.delay >= 0) & (self.delay <= 1)),
            ("a zenith angle that is not 0° to 180°", (np.abs(zenith - 90) <= 90.001).all(axis=1)),
            ("no azimuth", np.isfinite(self.angles).all(axis=(1, 2))),
            ("no finite gain", np.isfinite(self.gain)),
        ):
            if not good.all():
                tx, rx = self.nodes[self.link[good.argmin()]]
                raise InputError(
                    f"{self.origin}: a path from tx {tx} to rx {rx} has {name}. Export it again."
                )


def paths_at(links: Links, choice: End) -> pd.DataFrame:
    """The paths table of the chosen node. Each of its links counts as a transmitter."""
    end, node = _receiver(links, choice)
    own = links.nodes[:, end] == node
    keep = own[links.link] & (links.gain != 0)
    if not keep.any():
        raise InputError(
            f"{links.origin}: {ENDS[end]} {node} has no paths. Set another receiver.node."
        )
    link, (zenith, azimuth), gain = links.link[keep], links.angles[keep, end].T, links.gain[keep]
    facing = choice.facing_deg
    if facing is None:
        facing = _busiest(azimuth)
        warn(
            f"{links.origin}: the receiver is taken to face {facing}°, where most paths come "
            "from. Say where it faces with receiver.facing_deg."
        )
    here, there = links.positions[link, end], links.positions[link, 1 - end]
    columns = {
        "transmitter": (np.cumsum(own) - 1)[link],
        **(dict(zip(TX_COLUMNS, there.T, strict=True)) if np.isfinite(there).all() else {}),
        "delay_s": links.delay[keep],
        "zenith_deg": zenith.clip(0, 180),
        "azimuth_deg": wrap(azimuth - facing + 90, 360),
        "gain_re": gain.real,
        "gain_im": gain.imag,
        **({} if links.bounces is None else {"bounces": links.bounces[keep]}),
    }
    table = pd.DataFrame(columns)
    table["surface"] = surfaces_by_height(table, there[:, 2] - here[:, 2])
    table["transmitters"] = own.sum()
    return table.sort_values(["transmitter", "delay_s"], kind="stable", ignore_index=True)


def _receiver(links: Links, choice: End) -> tuple[int, int]:
    """The end and node. What the user left open must follow from which node stands still."""
    options = [
        (end, int(node))
        for end in (1, 0)
        for node in np.unique(links.nodes[:, end])
        if choice.end in (None, ENDS[end]) and choice.node in (None, node)
    ]
    counts = [pd.Series(links.nodes[:, end]).value_counts() for end in (0, 1)]
    offered = "; ".join(
        f"{ENDS[e]} {listing(map(str, sorted(counts[e].index)), 6)}" for e in (0, 1)
    )
    if not options:
        raise InputError(
            f"{links.origin}: it has no node {choice.node} there. Choose from {offered}."
        )
    if len(options) > 1:
        spans = [
            pd.DataFrame(links.positions[:, end]).groupby(links.nodes[:, end]).std().max(axis=1)
            for end in (0, 1)
        ]
        options = [(e, n) for e, n in options if counts[e][n] > 1 and not spans[e][n] > _MOVED_M]
        pairs = {*map(tuple, np.unique(links.nodes, axis=0).tolist())}
        if len({node for _, node in options}) == 1 and pairs == {pair[::-1] for pair in pairs}:
            options = options[:1]  # both directions are there, and they are alike
        if len(options) != 1:
            raise InputError(
                f"{links.origin}: say which node is the receiver, with receiver.end and "
                f"receiver.node. It has {offered}."
            )
        if choice.end is None and choice.node is None:
            end, node = options[0]
            warn(
                f"{links.origin}: the receiver is taken to be {ENDS[end]} {node}, which stands "
                "still. Say so, or otherwise, with receiver.end and receiver.node."
            )
    return options[0]


def _busiest(azimuth: Array) -> int:
    """The whole degree that has the most paths ahead. A mean would lie between a street's ends."""
    degrees = np.arange(360)
    counts = np.bincount(np.rint(azimuth).astype(int) % 360, minlength=360)
    return int(np.argmax(np.cos(np.radians(degrees[:, None] - degrees)).clip(0) ** 2 @ counts))


def complex_gain(power_db: Array, phase: Array) -> Array:
    return np.asarray(10 ** (power_db / 20) * np.exp(1j * phase))
