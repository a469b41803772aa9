"""The stops as the fit sees them: about a point among them, and along x if they are one line."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from raysense._fit.geometry import Geometry
from raysense._maths.geometry import LEAST_FRONT, SPEED_OF_LIGHT, Array, front_of
from raysense._model.layout import Layout
from raysense._signal.steering import SHORTEST_M, steering

_ONE_LINE = 1 / 50  # wavelengths; stops no further off a line (r.m.s.) tell nothing across it
_ON_ARM = 1 / 8  # wavelengths off its line, at which a stop's phase is up to 45° out
_ALIAS = 0.9  # of the main lobe's height: a grating lobe within 1 dB, which a grid may prefer


@dataclass(frozen=True)
class Aperture:
    layout: Layout  # in this frame
    origin: Array  # (3,) m, in the plate's frame
    axes: Array  # (3, 3) as columns, in the plate's frame
    is_line: bool
    arms: Array | None  # (2, 2): the x and z of two lines that hold every stop, one a row

    @classmethod
    def of(cls, layout: Layout) -> "Aperture":
        points, wavelength = layout.points, layout.wavelength
        origin, axes = points.mean(axis=0), np.eye(3)
        _, sizes, directions = np.linalg.svd(points - origin, full_matrices=False)
        is_line = sizes[1] < _ONE_LINE * wavelength * np.sqrt(len(points))
        crossed = None if is_line else _two_arms(points, _ON_ARM * wavelength)
        if is_line:
            axes = _along(directions[0])
        elif crossed:
            origin = np.array([crossed[0][0], origin[1], crossed[0][1]])
        own = (points - origin) @ axes * ([1, 0, 0] if is_line else 1)
        return cls(replace(layout, positions=own), origin, axes, is_line, crossed and crossed[1])

    def geometry(self, spherical: bool, plate: Array | None = None) -> Geometry:
        """With no paths yet. `plate` (3, 3) holds the plate's axes in the frame of a scene."""
        points = self.layout.origin_and_points
        plate = np.eye(3) if plate is None else plate
        times = np.append(0, self.layout.moments)
        return Geometry(points, spherical, plate @ self.axes, plate @ self.origin, times)

    @property
    def basis(self) -> Array:
        """The rows (2, 2) along which the stops measure u and v."""
        return np.eye(2) if self.arms is None else self.arms

    @property
    def beamwidths(self) -> Array:
        """Of the two cosines along `basis`; at most 2, the whole range."""
        return 1 / (np.ptp(self._coordinates, axis=0) + 0.5)

    def alias_periods(self) -> Array:
        """The shift (2,) of each cosine along `basis` that the centre frequency cannot see."""
        periods = np.full(2, np.inf)
        for axis, along in enumerate(self._coordinates.T):
            along, width = np.unique(along.round(3))[:1024], self.beamwidths[axis]
            shifts = np.arange(width, 2.4, width / 8)
            if len(along) > 1 and (lobes := shifts[_array_factor(shifts, along) > _ALIAS]).size:
                shifts = lobes[0] + np.arange(32) * width / 32
                periods[axis] = shifts[_array_factor(shifts, along).argmax()]
        return periods

    def from_reference(self, headings: Array, delays: Array) -> Array:
        """Plane waves' u, v and delay (..., 3) here, from those at the plate's reference point."""
        own = headings @ self.axes
        return np.stack(
            [own[..., 0], own[..., 2], delays - headings @ self.origin / SPEED_OF_LIGHT], axis=-1
        )

    def at_reference(self, paths: Array, spherical: bool) -> tuple[Array, Array]:
        """Paths (..., 3) as the plate's reference point has them, and their delays' gradients."""
        u, v, delay = np.moveaxis(paths, -1, 0)
        front = front_of(u, v, LEAST_FRONT)
        x, y, z = origin = self.origin @ self.axes * ([1, 0, 0] if self.is_line else 1)
        slopes = np.stack([x - y * u / front, z - y * v / front], axis=-1) / SPEED_OF_LIGHT
        heading = np.stack([u, front, v], axis=-1)
        later = heading @ origin / SPEED_OF_LIGHT
        if spherical and origin.any():
            radius = np.maximum(SPEED_OF_LIGHT * delay, SHORTEST_M)
            source = origin + radius[..., None] * heading
            length = np.linalg.norm(source, axis=-1)
            u = source[..., 0] / length
            v = source[..., 2] / length
            later = (length - radius) / SPEED_OF_LIGHT
        return np.stack([u, v, delay + later], axis=-1), slopes

    @property
    def _coordinates(self) -> Array:
        """The stops (N, 2) along `basis`, in wavelengths."""
        return self.layout.points[:, ::2] @ np.linalg.inv(self.basis) / self.layout.wavelength


def _array_factor(shifts: Array, along: Array) -> Array:
    """Of stops at these wavelengths along a line, at each shift of the cosine."""
    response = steering(*(array[:, None].astype(np.float32) for array in (shifts, along)))
    return np.asarray(np.abs(response.mean(axis=1)))


def _along(line: Array) -> Array:
    """Axes whose x is the line, the way its largest component rises, with y nearest the normal."""
    line = line * np.sign(line[np.abs(line).argmax()])
    normal = np.eye(3)[1 if abs(line[1]) < 0.99 else 2]
    normal = normal - (normal @ line) * line
    normal /= np.linalg.norm(normal)
    return np.column_stack([line, normal, np.cross(line, normal)])


def _two_arms(points: Array, tolerance: float) -> tuple[Array, Array] | None:
    """The crossing (2,) and directions (2, 2) of two lines in the plate that hold every stop."""
    plan = points[:, ::2]
    if np.ptp(points[:, 1]) > 2 * tolerance:
        return None

    def off(start: Array, way: Array) -> Array:
        return np.abs((plan - start) @ [way[1], -way[0]]) / max(np.hypot(*way), 1e-300)

    def fitted(members: Array) -> tuple[Array, Array]:
        middle = plan[members].mean(axis=0)
        way = np.linalg.svd(plan[members] - middle, full_matrices=False)[2][0]
        return middle, way * np.sign(way[np.abs(way).argmax()])

    # The stops that lie furthest out are ends of the lines, and some two of them share one.
    ways = np.array([[1, 0.1], [0.1, 1], [1, 1], [1, -1]])
    ends = np.unique([(plan @ ways.T).argmin(axis=0), (plan @ ways.T).argmax(axis=0)])
    trials = (off(plan[a], plan[b] - plan[a]) < tolerance for a, b in combinations(ends, 2))
    first = max(trials, key=np.sum)
    if min(first.sum(), (~first).sum()) < 2:
        return None
    (p, a), (q, b) = fitted(first), fitted(~first)
    arms = np.array([a, b])
    if abs(np.linalg.det(arms)) < 0.2 or off(q, b)[~first].max() > tolerance:
        return None
    crossing = p + a * np.linalg.solve(arms.T, q - p)[0]
    return crossing.round(12), arms[np.argsort(-np.abs(arms[:, 0]))].round(12)
