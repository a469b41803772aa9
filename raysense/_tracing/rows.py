"""Arrays that share their first axis, as one value."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from raysense._maths.geometry import Array


class Rows:
    """The base of a dataclass whose fields are such arrays."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def select(self, keep: Array | slice) -> Self:
        rows = np.arange(len(self))[keep]  # `take` is several times as fast as indexing
        return type(self)(*(array.take(rows, axis=0) for array in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
