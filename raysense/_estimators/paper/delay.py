"""The delay search that `map` and `somp` share."""

import numpy as np
from scipy import fft

from raysense._geometry import SPEED_OF_LIGHT, Array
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
    if layout.is_on_grid:
        padded[..., bins] = spectra
    else:
        np.add.at(padded.T, bins, spectra.T)
    profile = fft.ifft(padded, overwrite_x=True)[..., : points // fine]
    peak = (profile.real**2 + profile.imag**2).argmax(axis=-1) / (points * layout.spacing / fine)
    front = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
    delay = peak + (place[0] * u + place[1] * front + place[2] * v) / SPEED_OF_LIGHT
    return np.asarray(delay % layout.period if layout.is_on_grid else delay)
