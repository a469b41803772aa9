"""Which of another tracer's nodes is the receiver, and the paths table that it sees."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from raysense._base.errors import InputError, listing, warn
from raysense._formats.paths import INTERACTIONS, TX_COLUMNS, surfaces_by_height
from raysense._formats.tracers.links import ENDS, UNKNOWN, Links
from raysense._formats.tracers.physics import warn_if_unphysical
from raysense._io.settings import Settings
from raysense._maths.geometry import Array, wrap
from raysense._model.settings import Radio

_MOVED_M = 1e-3  # a node that strays less stands still, but for its file's rounding


class End(Settings):
    """Which of another tracer's nodes is the receiver, and where it faces."""

    end: Literal["tx", "rx"] | None = None
    node: int | None = Field(None, ge=0)
    facing_deg: float | None = Field(None, ge=-720, le=720)


def paths_at(links: Links, choice: End, radio: Radio) -> pd.DataFrame:
    """The paths table of the chosen node. Each of its links counts as a transmitter."""
    end, node = _receiver(links, choice)
    own = links.nodes[:, end] == node
    keep = own[links.link] & (links.gain != 0)
    if not keep.any():
        raise InputError(
            f"{links.origin}: {ENDS[end]} {node} has no paths. Set another receiver.node."
        )
    if np.isnan(links.angles[:, end]).all():
        raise InputError(
            f"{links.origin}: it has no angles at {ENDS[end]}. Save them too, or set receiver.end "
            f"to {ENDS[1 - end]}."
        )
    carrier = _carrier(links, radio)
    warn_if_unphysical(links, end, keep, carrier)
    link, (zenith, azimuth) = links.link[keep], links.angles[keep, end].T
    gain = links.without_carrier(carrier)[keep]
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
        **_interactions(links.origin, links.interactions[keep]),
    }
    if np.ptp(here, axis=0).max() > _MOVED_M:
        warn(
            f"{links.origin}: {ENDS[end]} {node} moves by {np.ptp(here, axis=0).max():.3g} m. "
            "The priors mix all its places; choose a node that stands still with receiver.end."
        )
    table = pd.DataFrame(columns)
    table["surface"] = surfaces_by_height(table, there[:, 2] - here[:, 2])
    table["transmitters"] = own.sum()
    return table.sort_values(["transmitter", "delay_s"], kind="stable", ignore_index=True)


def _carrier(links: Links, radio: Radio) -> float:
    if not (links.carrier or "carrier_hz" in radio.model_fields_set) and links.carrier_sign:
        warn(
            f"{links.origin}: its phases hold a carrier that it does not name, which is taken for "
            f"{radio.carrier_hz / 1e9:g} GHz. Give it as radio.carrier_hz."
        )
    return links.carrier or radio.carrier_hz


def _interactions(origin: str, counts: Array) -> dict[str, object]:
    """The bounces, empty where they are unknown; and the other kinds that any path has."""
    is_unknown = counts[:, 0] == UNKNOWN
    if is_unknown.all():
        warn(
            f"{origin}: it does not say what its paths have met, so any may be taken for a wall's. "
            "The positions of both ends would tell the direct path and the single bounces."
        )
        return {}
    if is_unknown.any():
        warn(
            f"{origin}: it does not say what its paths have met. Their geometry tells the direct "
            f"ones and the single bounces; the other {is_unknown.sum():,} are left without a count."
        )
        return {"bounces": pd.arrays.IntegerArray(counts[:, 0], is_unknown)}
    pairs = zip(INTERACTIONS, counts.T, strict=True)
    return {name: column for name, column in pairs if name == "bounces" or column.any()}


def _receiver(links: Links, choice: End) -> tuple[int, int]:
    """The end and node. What the user left open must follow from which node stands still."""
    options = [
        (end, int(node))
        for end in (1, 0)
        if choice.end or not np.isnan(links.angles[:, end]).all()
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
