"""The delay search that `map` and `somp` share."""

import numpy as np
from scipy import fft

from raysense._geometry import SPEED_OF_LIGHT, Array
from raysense._model.layout import Layout


def search_delays(spectra: Array, u: Array, v: Array, layout: Layout, oversampling: int) -> Array:
    """The grid delay (n, L) that best matches each path's response (n, L, K).

    Responses are those at the scans' crossing; delays are those at the reference point.
    """
    if len(layout.frequencies) == 1:
        return np.full(u.shape, np.nan)
    points = oversampling * (layout.bins.max() + 1)
    padded = np.zeros((*u.shape, points), dtype=complex)
    padded[..., layout.bins] = spectra
    profile = fft.ifft(padded, overwrite_x=True)
    peak = (profile.real**2 + profile.imag**2).argmax(axis=-1) / (points * layout.spacing)
    early = (layout.crossing[0] * u + layout.crossing[1] * v) / SPEED_OF_LIGHT
    return (peak + early) % (1 / layout.spacing)
