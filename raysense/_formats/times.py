"""The moments of a recording's stops."""

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._maths.geometry import Array

_SLOW_S = 0.5  # a stop; so long a step in whole numbers may well be in milliseconds


def checked_times(times: Array, shape: tuple[int, int], origin: object) -> Array:
    """(n, N) s."""
    if times.size == shape[1] and times.shape != shape:
        times = np.broadcast_to(times.ravel(), shape)
    elif times.size == shape[0]:  # scans that take no time
        times = np.broadcast_to(times.reshape(-1, 1), shape)
    if times.shape != shape:
        raise InputError(
            f"{origin}: times_s {times.shape} must be ({shape[1]},) or {shape}: a time for each "
            "stop, or for each stop of each scan."
        )
    gaps = np.diff(times, axis=1)
    if (gaps < 0).any():
        scan, stop = np.argwhere(gaps < 0)[0]
        raise InputError(
            f"{origin}: times_s runs backwards from stop {stop} to {stop + 1} of scan {scan}. List "
            "the stops in the order in which they were measured."
        )
    if gaps.any() and (gap := np.median(gaps[gaps > 0])) >= _SLOW_S:
        warn(
            f"{origin}: times_s has {gap:g} s from stop to stop. If those are milliseconds, divide "
            "them by 1000."
        )
    return times


def about_the_middle(times: Array) -> Array:
    """To a microsecond or finer, so that scans which were timed alike have one layout."""
    longest = max(float(np.ptp(times, axis=-1).max()), 1e-9)
    digits = max(6, 4 - int(np.floor(np.log10(longest))))
    return np.round(times - (times[..., :1] + times[..., -1:]) / 2, digits)
