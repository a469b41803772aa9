"""The delay search that `map` and `somp` share."""

import numpy as np
from scipy import fft

from raysense._estimators.paper.grid import argmax
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, heading_of
from raysense._maths.jit import kernel
from raysense._model.layout import Layout


def search_delays(
    spectra: Array, u: Array, v: Array, layout: Layout, place: Array, oversampling: int
) -> Array:
    """The grid delay (n, L) that best matches each path's response (n, L, K).

    Responses are those at a `place` (3,) on the plate; delays are those at the reference point.
    """
    if len(layout.frequencies) == 1:
        return np.full(u.shape, np.nan)
    bins, fine = layout.delay_grid
    points = oversampling * (bins.max() + 1)
    padded = np.zeros((*u.shape, points), dtype=complex)
    _add_at(padded.reshape(-1, points), bins, spectra.reshape(-1, len(bins)))
    profiles = fft.ifft(padded, norm="forward", overwrite_x=True).reshape(-1, points)
    peak = _strongest(profiles, points // fine).reshape(u.shape) / (points * layout.spacing / fine)
    delay = peak + heading_of(u, v) @ place / SPEED_OF_LIGHT
    return np.asarray(delay % layout.period if layout.is_on_grid else delay)


@kernel
def _add_at(padded: Array, bins: Array, spectra: Array) -> None:
    for n in range(len(padded)):
        for k in range(len(bins)):
            padded[n, bins[k]] += spectra[n, k]


@kernel
def _strongest(profiles: Array, count: int) -> Array:
    """The peak (n,) among each row's first `count` places."""
    peaks, power = np.empty(len(profiles), np.int64), np.empty(count)
    for n in range(len(profiles)):
        for d in range(count):
            power[d] = profiles[n, d].real ** 2 + profiles[n, d].imag ** 2
        peaks[n] = argmax(power)
    return peaks
