"""Frames, angles and rotations, in radians. docs/conventions.md defines the frames."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

SPEED_OF_LIGHT = 299_792_458.0
LEAST_FRONT = 1e-3
"""Where a derivative divides by a direction's component along the normal, it is at least this."""


def direction(zenith: ArrayLike, azimuth: ArrayLike) -> Array:
    """Unit vectors (..., 3) for angles (...)."""
    flat = np.sin(zenith)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)], axis=-1)


def angles(vector: Array) -> tuple[Array, Array]:
    """Zenith in [0, π] and azimuth in [−π, π] of vectors (..., 3) of any length."""
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def tangents(zenith: Array, azimuth: Array) -> Array:
    """Derivatives (..., 3, 2) of `direction` by zenith and by azimuth."""
    by_azimuth = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)], axis=-1)
    by_zenith = direction(zenith + np.pi / 2, azimuth)
    return np.stack([by_zenith, np.sin(zenith)[..., None] * by_azimuth], axis=-1)


def polarizations(zenith: Array, azimuth: Array) -> Array:
    """The unit vectors (2, ..., 3) along which zenith and azimuth rise."""
    level = np.full_like(zenith, np.pi / 2)
    return np.stack([direction(zenith + np.pi / 2, azimuth), direction(level, azimuth + np.pi / 2)])


def wrap(value: ArrayLike, period: float = 2 * np.pi) -> Array:
    """`value` moved by whole periods into [−period/2, period/2)."""
    return (np.asarray(value) + period / 2) % period - period / 2


def circular_mean(angle: Array) -> Array:
    """The mean along axis 0, taken on the branch that is centred on the samples."""
    centre = np.angle(np.exp(1j * angle).sum(axis=0))
    return wrap(centre + wrap(angle - centre).mean(axis=0))


def about(axis: int, angle: float) -> Array:
    """The right-handed rotation about x (0), y (1) or z (2)."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[i, i] = matrix[j, j] = np.cos(angle)
    matrix[j, i] = np.sin(angle)
    matrix[i, j] = -matrix[j, i]
    return matrix


def rotation(orientation: ArrayLike) -> Array:
    """R = Rz(α) Ry(β) Rx(γ). Its columns are the plate's axes in the receiver's frame."""
    alpha, beta, gamma = np.asarray(orientation, dtype=float)
    return about(2, alpha) @ about(1, beta) @ about(0, gamma)


def rotation_axes(orientation: Array) -> Array:
    """The axes (3, 3), one a row, about which α, β and γ turn the plate at `orientation`."""
    alpha, beta, _ = orientation
    sin, cos, flat = np.sin(alpha), np.cos(alpha), np.cos(beta)
    return np.array([[0, 0, 1], [-sin, cos, 0], [cos * flat, sin * flat, -np.sin(beta)]])


def orientation_of(matrix: Array) -> Array:
    """The (α, β, γ) of a rotation, with |β| ≤ π/2. Exact also where α and γ are not unique."""
    alpha = np.arctan2(matrix[1, 0], matrix[0, 0])
    rest = about(2, -alpha) @ matrix
    return np.array(
        [alpha, np.arctan2(-rest[2, 0], rest[0, 0]), np.arctan2(-rest[1, 2], rest[1, 1])]
    )


def receiver_axes(attitude: Array) -> Array:
    """The receiver's X, Y and Z as columns in the scene's frame, by its facing, roll and pitch."""
    return rotation(attitude - [np.pi / 2, 0, 0])


def front_of(u: Array, v: Array, least: float = 0) -> Array:
    """The component along the plate's normal, for u and v along its x and z."""
    return np.asarray(np.sqrt(np.maximum(1 - u**2 - v**2, least**2)))


def heading_of(u: Array, v: Array, side: Array | float = 1.0) -> Array:
    """The direction (..., 3) in the plate's frame: on its front, or behind if `side` is −1."""
    return np.stack([u, side * front_of(u, v), v], axis=-1)


def arrival_angles(
    u: Array, v: Array, plate: Array, side: Array | float = 1.0
) -> tuple[Array, Array]:
    """Receiver-frame angles of the direction with plate components x = u, z = v.

    A pair outside the unit disc is read as the nearest direction on the plate's horizon.
    """
    return angles(heading_of(u, v, side) @ plate.T)
