"""A model: blocks of unknowns, which together give every path's delay at every stop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from raysense._fit.geometry import Geometry, Rays, arrivals
from raysense._fit.information import Jacobian
from raysense._maths.geometry import Array


class Gaussian(NamedTuple):
    mean: Array  # (n,)
    precision: Array  # (n, n)

    @classmethod
    def around(cls, mean: Array, spreads: Array) -> "Gaussian":
        return cls(mean, np.diag(spreads**-2.0))


@dataclass(frozen=True)
class Block(ABC):
    """Unknowns of one kind. They count in the order of `value.ravel()`."""

    value: Array
    prior: Gaussian | None = None

    jointly: ClassVar[tuple[type["Block"], ...]] = ()
    """Other blocks that its prior spans too. Their unknowns come first in it."""

    is_instruments: ClassVar[bool] = False
    """Whether it is an error of the receiver's, and so no part of any path's angles or delay."""

    @abstractmethod
    def fill(self, geometry: Geometry) -> Geometry:
        """The geometry with this value in it."""

    @abstractmethod
    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        """Of the delays by its own unknowns, once every block has filled the geometry."""

    def kept(self, images: Array, free: Array) -> Self:
        """For just the image sources and the free paths that these masks keep."""
        return self


B = TypeVar("B", bound=Block)


class Model:
    """At most one block of each kind; `model[Kind]` gives it. The gains are always unknown too."""

    def __init__(self, geometry: Geometry, *blocks: Block) -> None:
        self.blocks = {type(block): block for block in blocks}
        self.columns: dict[type[Block], slice] = {}  # where each block's unknowns stand among all
        self.unknowns = 0
        for kind, block in self.blocks.items():
            geometry = block.fill(geometry)
            self.columns[kind] = slice(self.unknowns, self.unknowns + block.value.size)
            self.unknowns += block.value.size
        self.geometry = geometry

    def __len__(self) -> int:
        """The number of paths."""
        return len(self.geometry.mirrors) + len(self.geometry.free)

    def __getitem__(self, kind: type[B]) -> B:
        return cast(B, self.blocks[kind])

    def columns_of(self, *kinds: type[Block]) -> Array:
        every = np.arange(self.unknowns)
        return np.concatenate([every[self.columns[kind]] for kind in kinds])

    @cached_property
    def values(self) -> Array:
        return np.concatenate([block.value.ravel() for block in self.blocks.values()])

    def with_blocks(self, *blocks: Block) -> "Model":
        """With these added, or in the place of those of their kinds."""
        return Model(self.geometry, *self.blocks.values(), *blocks)

    def kept(self, mask: Array) -> "Model":
        """With just these of its paths."""
        images, free = mask[: len(self.geometry.mirrors)], mask[len(self.geometry.mirrors) :]
        return Model(self.geometry, *(block.kept(images, free) for block in self.blocks.values()))

    def moved(self, step: Array) -> "Model":
        blocks = [
            replace(block, value=block.value + step[self.columns[kind]].reshape(block.value.shape))
            for kind, block in self.blocks.items()
        ]
        return Model(self.geometry, *blocks)

    @cached_property
    def rays(self) -> Rays:
        return Rays.of(self.geometry)

    @cached_property
    def paths(self) -> Array:
        """Each path's u, v and delay (L, 3) at the aperture's origin, less the clock's offset."""
        geometry = self.geometry
        if not len(geometry.mirrors):
            return geometry.free
        specular = arrivals(geometry, geometry.images[:, 0])[:, :3] + geometry.deviations
        return np.concatenate([specular, geometry.free])

    @cached_property
    def jacobian(self) -> Jacobian:
        parts = [block.jacobian(self.geometry, self.rays) for block in self.blocks.values()]
        if len(parts) == 1:
            return parts[0]
        parts = [
            part._replace(unknown=part.unknown + own.start)
            for part, own in zip(parts, self.columns.values(), strict=True)
        ]
        return Jacobian(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def prior(self) -> Gaussian:
        """Of a step away from the blocks' values. It is flat for a block that has none."""
        size = self.unknowns
        mean, precision = np.zeros(size), np.zeros((size, size))
        for kind, block in self.blocks.items():
            if block.prior:
                own = self.columns_of(*block.jointly, kind)
                mean[own] = block.prior.mean - self.values[own]
                precision[own[:, None], own] = block.prior.precision
        return Gaussian(mean, precision)

    @property
    def prior_cost(self) -> float:
        """Minus the log prior of the blocks' values, up to a constant."""
        if not any(block.prior for block in self.blocks.values()):
            return 0.0
        mean, precision = self.prior
        return float(mean @ precision @ mean) / 2
