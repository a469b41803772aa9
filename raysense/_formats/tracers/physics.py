"""Another tracer's paths against the places of their ends: what they are, and what is amiss."""

import numpy as np
import pandas as pd

from raysense._base.errors import warn
from raysense._formats.tracers.links import REFLECTION, UNKNOWN, Links
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, direction

_SLACK = 2e-3  # of a path's length: files round their numbers, and some take c for 3·10⁸ m/s
_TURNED_DEG, _STRETCHED = 2.0, 0.02  # beyond the rounding of any tracer that launches rays
_FEWEST_PHASES, _ALIKE, _SCATTERED = 8, 0.9, 0.5  # direct paths; lengths of their mean phasor


def kinds_by_geometry(link: Array, angles: Array, delay: Array, positions: Array) -> Array:
    """`Links.interactions` for the direct paths and the single bounces; the rest stay unknown.

    The two legs of a single bounce meet, and add up to its length. Without positions, only the
    direct path is known: it is the first of its link, and leaves the way that it arrives.
    """
    out, back = np.moveaxis(direction(*np.moveaxis(np.radians(angles), 2, 0)), 1, 0)
    length, span = SPEED_OF_LIGHT * delay, positions[link, 1] - positions[link, 0]
    distance, both = np.linalg.norm(span, axis=1), out + back
    is_first = pd.Series(delay).groupby(link).transform("min").to_numpy() == delay
    is_direct = is_first & (np.linalg.norm(both, axis=1) < 5 * _SLACK)
    is_direct &= ~(np.abs(length - distance) > _SLACK * length)
    # first · out − (length − first) · back = span
    wanted = span + length[:, None] * back
    first = np.vecdot(wanted, both) / (np.vecdot(both, both) + 1e-30)
    miss = np.linalg.norm(wanted - first[:, None] * both, axis=1)
    is_single = ~is_direct & (miss < _SLACK * length) & (first > 0) & (first < length)
    kinds = np.where((is_direct | is_single)[:, None], np.zeros(4, dtype=int), UNKNOWN)
    kinds[is_single, REFLECTION] = 1
    return kinds


def warn_if_unphysical(links: Links, end: int, kept: Array, carrier: float) -> None:
    """Compare the `kept` paths, as one `end` sees them, with the line between the two ends."""
    span = links.positions[links.link, 1 - end] - links.positions[links.link, end]
    distance = np.linalg.norm(span, axis=1)
    kept = kept & (distance > 0)
    ratio = SPEED_OF_LIGHT * links.delay[kept] / distance[kept]
    direct = ~links.interactions[kept].any(axis=1)
    # A file that names no kinds may have lost its direct paths to the very fault.
    shortest = pd.Series(ratio).groupby(links.link[kept]).transform("min").to_numpy() == ratio
    if not direct.any() and (links.interactions[kept] == UNKNOWN).any():
        direct = shortest & (np.abs(ratio - 1) < _SLACK)
    too_short = ratio.size and np.median(ratio[shortest]) < 1 - _STRETCHED
    if too_short or (direct.any() and abs(np.median(ratio[direct]) - 1) > _STRETCHED):
        factor = np.median(ratio[shortest if too_short else direct])
        warn(
            f"{links.origin}: the first paths are {factor:.3g} times as long as their ends are "
            "apart. Give absolute delays in seconds, and positions in metres."
        )
    if not direct.any():
        return
    rows = np.flatnonzero(kept)[direct]
    cosines = np.vecdot(direction(*np.radians(links.angles[rows, end].T)), span[rows])
    off = np.degrees(np.median(np.arccos((cosines / distance[rows]).clip(-1, 1))))
    if off > _TURNED_DEG:
        warn(
            f"{links.origin}: the direct paths arrive {off:.0f}° from where their other end is. "
            "The angles may be those of a turned antenna; export them in the scene's frame."
        )
    alike = {
        sign: abs(np.exp(2j * np.angle(links.without_carrier(carrier, sign)[rows])).mean())
        for sign in (-1, 0, 1)
    }
    is_wrong = alike[links.carrier_sign] < _SCATTERED and max(alike.values()) > _ALIKE
    if is_wrong and len(rows) >= _FEWEST_PHASES:
        held = "not to hold" if alike[0] > _ALIKE else "to hold"
        warn(
            f"{links.origin}: the direct paths' phases seem {held} that of a carrier of "
            f"{carrier / 1e9:g} GHz, unlike the format's. Scans made of them may add paths wrongly."
        )
