"""Paths between two sets of nodes, in the tracer's global frame, as every converter gives them."""

from dataclasses import dataclass

import numpy as np

from raysense._base.errors import InputError
from raysense._maths.geometry import Array

ENDS = ("tx", "rx")
REFLECTION, DIFFRACTION, SCATTERING, TRANSMISSION = range(4)
"""The columns of `Links.interactions`, which are those of `paths.INTERACTIONS`."""

UNKNOWN = -1


@dataclass(frozen=True)
class Links:
    """A link is a pair of nodes at one time. An axis of size 2 holds its `tx` and its `rx` end."""

    origin: str
    nodes: Array  # (links, 2) their numbers, as the tracer counts them
    positions: Array  # (links, 2, 3) m, or NaN
    link: Array  # (n,) of each path
    angles: Array  # (n, 2, 2) degrees: zenith and azimuth of the way out of each end, or NaN
    delay: Array  # (n,) s
    gain: Array  # (n,) complex, with its phase as the file has it
    interactions: Array  # (n, 4) how many of each kind; a row of UNKNOWN if the file does not say
    carrier_sign: int  # that phase holds 2π·carrier·delay times this: −1 as in our signal, 0 or 1
    carrier: float | None = None  # Hz

    def __post_init__(self) -> None:
        if not len(self.link):
            raise InputError(f"{self.origin}: it holds no paths. Trace again where there are some.")
        given = self.angles[:, ~np.isnan(self.angles).all(axis=(0, 2))]
        for name, good in (
            ("a delay that is not 0 to 1 s", (self.delay >= 0) & (self.delay <= 1)),
            ("a zenith angle that is not 0° to 180°", (abs(given[..., 0] - 90) <= 90.001).all(1)),
            ("no azimuth", np.isfinite(given).all(axis=(1, 2))),
            ("no finite gain", np.isfinite(self.gain)),
        ):
            if not good.all():
                tx, rx = self.nodes[self.link[good.argmin()]]
                raise InputError(
                    f"{self.origin}: a path from tx {tx} to rx {rx} has {name}. Export it again."
                )

    def without_carrier(self, carrier: float, sign: int | None = None) -> Array:
        """The gains as we define them, if the file's phase holds this carrier's by that `sign`."""
        turns = (self.carrier_sign if sign is None else sign) * (carrier * self.delay % 1)
        return np.asarray(self.gain * np.exp(-2j * np.pi * turns))


def complex_gain(power_db: Array, phase: Array) -> Array:
    return np.asarray(10 ** (power_db / 20) * np.exp(1j * phase))
