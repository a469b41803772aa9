"""The layouts that `radio.layout` names. All cover the square that the paper's two lines span."""

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.random import Stream, generator
from raysense._model.settings import Radio


def stops_of(radio: Radio) -> Array:
    """Positions (N, 2) or (N, 3) in metres, in the order in which the antenna visits them."""
    stops = _as_given(radio)
    return stops if radio.order == "given" else np.concatenate([stops[::2], stops[1::2][::-1]])


def times_of(radio: Radio, stops: Array) -> Array | None:
    """Seconds (N,) from the middle of the scan, unless it takes no time."""
    if not (radio.dwell_s or radio.stage_speed_m_s):
        return None
    ways = np.nan_to_num(np.linalg.norm(np.diff(stops, axis=0), axis=1))
    times = np.cumsum([0, *(radio.dwell_s + ways / (radio.stage_speed_m_s or np.inf))])
    return np.asarray(times - times[-1] / 2)


def _as_given(radio: Radio) -> Array:
    if not isinstance(radio.layout, str):
        return np.array(radio.layout, dtype=float)
    count, step = radio.positions, radio.step_wavelengths * SPEED_OF_LIGHT / radio.carrier_hz
    line = np.arange(count) * step
    if radio.layout == "lines":
        return np.kron(np.eye(2), line[:, None])
    if radio.layout == "grid":
        x = np.where(np.arange(count)[:, None] % 2, line[::-1], line)  # to and fro
        return np.column_stack([x.ravel(), np.repeat(line, count)])
    if radio.layout == "circle":
        turn = np.pi * np.arange(2 * count) / count
        return line[-1] / 2 * (1 + np.column_stack([np.cos(turn), np.sin(turn)]))
    # One draw whatever the run's seed, since a layout is part of the instrument.
    return _toured(line[-1] * generator(0, Stream.LAYOUT).random((2 * count, 2)))


def _toured(points: Array) -> Array:
    """From the reference point, always on to the nearest stop that is left."""
    left, here, order = list(range(len(points))), np.zeros(2), []
    while left:
        order.append(left.pop(int(np.linalg.norm(points[left] - here, axis=1).argmin())))
        here = points[order[-1]]
    return points[order]
