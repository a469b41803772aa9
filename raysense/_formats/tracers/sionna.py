"""The `Paths` that Sionna RT's solver returns, or its arrays as NumPy saved them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base.errors import InputError, listing, warn
from raysense._formats.tracers.links import UNKNOWN, Links
from raysense._formats.tracers.physics import kinds_by_geometry
from raysense._io.array_files import read_arrays
from raysense._maths.geometry import Array

_NEEDED = ("a", "tau", "theta_r", "phi_r")
_ARRAYS = (*_NEEDED, "theta_t", "phi_t", "valid", "interactions", "sources", "targets")
_CODES = np.array([1, 8, 2, 4])  # of `InteractionType`, in the order of our kinds


def is_from_sionna(value: object, name: str) -> bool:
    """Whether it is of Sionna's class of that name. Nothing is imported."""
    return any(
        (kind.__module__.split(".")[0], kind.__name__) == ("sionna", name)
        for kind in type(value).__mro__
    )


def read_sionna(paths: Any) -> Links:
    arrays = {name: np.array(getattr(paths, name)) for name in _ARRAYS}
    return _links("Sionna's paths", arrays | {"frequency": getattr(paths, "_frequency", None)})


def read_sionna_arrays(path: Path) -> Links:
    """Under the names of the attributes of `Paths`, with the scene's `frequency` if it is saved."""
    arrays = read_arrays(path, (*_ARRAYS, "frequency"))
    if missing := [name for name in _NEEDED if name not in arrays]:
        raise InputError(
            f"{path}: no array {listing(missing)}. Of paths in such a file, raysense reads "
            "Sionna's arrays under their own names. Scans are for estimate and locate."
        )
    try:
        return _links(str(path), arrays)
    except InputError:
        raise
    except (ValueError, IndexError, TypeError):
        shapes = listing(f"{name} {np.shape(arrays[name])}" for name in _ARRAYS if name in arrays)
        raise InputError(
            f"{path}: its arrays are {shapes}. Save them in Sionna's shapes."
        ) from None


def _links(origin: str, arrays: Mapping[str, Any]) -> Links:
    """Of an array, the first antenna is read. The gains of `Paths.cir` have an axis of time."""
    gain = arrays["a"] if np.iscomplexobj(arrays["a"]) else arrays["a"][0] + 1j * arrays["a"][1]
    is_cir, gain = gain.ndim == 6, gain[..., 0] if gain.ndim == 6 else gain
    receivers, rx_ports, transmitters, tx_ports, count = gain.shape
    if rx_ports * tx_ports > 1:
        warn(f"{origin}: read the first of {rx_ports} × {tx_ports} pairs of antennas.")

    def by_link(array: Array, *leading: int) -> Array:
        array = array[..., 0, :, 0, :] if array.ndim == len(leading) + 5 else array
        return array.reshape(*leading, receivers * transmitters, count)

    def places(name: str, nodes: int) -> Array:
        ends = np.array(arrays.get(name, np.full((3, nodes), np.nan)), dtype=float).reshape(3, -1).T
        return ends[:: len(ends) // nodes]

    at = np.nonzero(by_link(arrays.get("valid", arrays["tau"] >= 0)))
    rx, tx = np.divmod(np.arange(receivers * transmitters), transmitters)
    ends = np.stack([places("sources", transmitters)[tx], places("targets", receivers)[rx]], axis=1)
    unknown, names = np.full(gain.shape, np.nan), ("theta_t", "phi_t", "theta_r", "phi_r")
    angles = np.column_stack([by_link(arrays.get(name, unknown))[at] for name in names])
    angles, delay = np.degrees(angles.astype(float)).reshape(-1, 2, 2), by_link(arrays["tau"])[at]
    kinds = np.full((len(delay), 4), UNKNOWN)
    if "interactions" in arrays:
        codes = by_link(arrays["interactions"], len(arrays["interactions"]))[:, at[0], at[1]]
        kinds = (codes[..., None] == _CODES).sum(axis=0)
    elif len(delay):
        kinds = kinds_by_geometry(at[0], angles, delay, ends)
    carrier = None if arrays.get("frequency") is None else float(np.ravel(arrays["frequency"])[0])
    paths = at[0], angles, delay.astype(float), by_link(gain)[at].astype(complex), kinds
    return Links(origin, np.column_stack([tx, rx]), ends, *paths, -1 if is_cir else 0, carrier)
