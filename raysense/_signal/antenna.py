"""What a real element hears of each path, as the plate turns it."""

from dataclasses import replace

import numpy as np

from raysense._maths.geometry import Array, about, angles, direction, polarizations
from raysense._model.paths import Paths
from raysense._model.settings import AntennaSettings

ELEMENT_AXES = about(2, np.pi / 2)
"""In the plate's frame, as columns: Sionna's elements face their x, and a plate faces its Y."""

_BEAMWIDTH, _FLOOR_DB, _PEAK_DBI = np.radians(65), 30, 8  # 3GPP TR 38.901, Table 7.3-1


def as_heard(paths: Paths, antenna: AntennaSettings, plate: Array) -> Paths:
    """The paths with the gains at the element's port, whether or not the plate blocks them."""
    if antenna.is_ideal:
        return paths
    axes = plate @ ELEMENT_AXES
    zenith, azimuth = angles(direction(paths.zenith, paths.azimuth) @ axes)
    port = polarizations(zenith, azimuth)[int(antenna.polarization == "H")] @ axes.T
    vertical, horizontal = (polarizations(paths.zenith, paths.azimuth) * port).sum(axis=-1)
    gain = (vertical * paths.gain + horizontal * paths.gain_h) * paths.present
    return replace(paths, gain=gain * _amplitude(antenna.pattern, zenith, azimuth))


def _amplitude(pattern: str | None, zenith: Array, azimuth: Array) -> Array:
    """The square root of the element's gain, at angles in its own frame."""
    if pattern == "dipole":
        return np.asarray(np.sqrt(1.5) * np.sin(zenith))
    if pattern == "hw_dipole":
        shape = np.cos(np.pi / 2 * np.cos(zenith)) / np.maximum(np.sin(zenith), 1e-5)
        return np.asarray(np.sqrt(1.643) * shape)
    if pattern == "tr38901":
        loss = 12 * ((zenith - np.pi / 2) ** 2 + azimuth**2) / _BEAMWIDTH**2
        return np.asarray(10 ** ((_PEAK_DBI - np.minimum(loss, _FLOOR_DB)) / 20))
    return np.ones_like(zenith)
