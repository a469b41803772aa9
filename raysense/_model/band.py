"""A scan's frequencies as compiled code takes them: in runs of even steps."""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array

# Of a step. Files round their frequencies; this much turns the longest delay by 0.004°.
_ROUNDING = 1e-5


class Band(NamedTuple):
    """Along a run a path's samples are a geometric series, which needs no sines to sum."""

    centre: float  # Hz
    offset: Array  # (K,) Hz from the centre, in the scan's order
    rising: Array  # (K,) the indices that sort them
    first: Array  # (runs + 1,) into `rising`
    middle: Array  # (runs,) Hz from the centre
    step: Array  # (runs,) Hz

    @classmethod
    def of(cls, frequencies: Array) -> "Band":
        centre, rising = float(frequencies.mean()), np.argsort(frequencies)
        offset = frequencies - centre
        ordered = offset[rising]
        first = np.array(_runs(np.diff(ordered).tolist()))
        low, high = ordered[first[:-1]], ordered[first[1:] - 1]
        step = (high - low) / np.maximum(np.diff(first) - 1, 1)
        return cls(centre, offset, rising, first, (low + high) / 2, step)


def _runs(gaps: list[float]) -> list[int]:
    """Where each run begins, and then the number of frequencies."""
    first = [0]
    for k, gap in enumerate(gaps):
        if k > first[-1] and abs(gap - gaps[first[-1]]) > _ROUNDING * gap:
            first.append(k + 1)
    return [*first, len(gaps) + 1]
