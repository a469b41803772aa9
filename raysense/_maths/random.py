"""Independent random streams from one seed.

Every draw is addressed by its stream and its index, so no result depends on how work is cut
into chunks, and priors never see the realisations that they are scored on.
"""

from enum import IntEnum

import numpy as np

from raysense._maths.geometry import Array


class Stream(IntEnum):
    PRIORS = 0
    TRIALS = 1
    NOISE = 2
    HARDWARE = 3
    SURPRISES = 4
    PLATE = 5
    PLACEMENT = 6
    STATISTICS = 7
    HALVES = 8
    LAYOUT = 9
    WALLS = 10
    VISIBILITY = 11
    MOTION = 12
    DEPARTURES = 13
    REFERENCE = 14


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))


def uniform_rows(seed: int, stream: Stream, rows: range, width: int) -> Array:
    """The given rows of an endless table of uniform numbers, `width` to a row."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream,)))
    return np.random.Generator(bits.advance(rows.start * width)).random((len(rows), width))
