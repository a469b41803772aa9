"""The `Paths` that Sionna RT's solver returns."""

from typing import Any

import numpy as np

from raysense._base.errors import warn
from raysense._formats.tracers.links import Links
from raysense._maths.geometry import Array


def is_from_sionna(value: object, name: str) -> bool:
    """Whether it is of Sionna's class of that name. Nothing is imported."""
    return any(
        (kind.__module__.split(".")[0], kind.__name__) == ("sionna", name)
        for kind in type(value).__mro__
    )


def read_sionna(paths: Any) -> Links:
    """Of an array, the first antenna is read."""
    gain = np.array(paths.a[0], dtype=float) + 1j * np.array(paths.a[1])
    receivers, rx_ports, transmitters, tx_ports, count = gain.shape
    if rx_ports * tx_ports > 1:
        warn(f"Sionna's paths: read the first of {rx_ports} × {tx_ports} pairs of antennas.")

    def by_link(tensor: Any, *leading: int) -> Array:
        array = np.array(tensor)
        array = array[..., 0, :, 0, :] if array.ndim == len(leading) + 5 else array
        return array.reshape(*leading, receivers * transmitters, count)

    at = np.nonzero(by_link(paths.valid))
    rx, tx = np.divmod(np.arange(receivers * transmitters), transmitters)
    sources, targets = (np.array(ends, dtype=float).T for ends in (paths.sources, paths.targets))
    ends = [sources[:: len(sources) // transmitters][tx], targets[:: len(targets) // receivers][rx]]
    angles = [by_link(t)[at] for t in (paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)]
    return Links(
        "Sionna's paths",
        np.column_stack([tx, rx]),
        np.stack(ends, axis=1),
        at[0],
        np.degrees(np.column_stack(angles).astype(float)).reshape(-1, 2, 2),
        by_link(paths.tau)[at].astype(float),
        by_link(gain)[at],
        (by_link(paths.interactions, paths.interactions.shape[0]) != 0).sum(axis=0)[at],
        float(np.ravel(paths._frequency)[0]) if hasattr(paths, "_frequency") else None,
    )
