"""Sizes past which raysense refuses at once. docs/inputs.md lists them."""

from raysense._base.errors import InputError

TRIANGLES = 20_000_000  # 1.4 GB as an array, and several times that while walls are found
TRANSMITTERS = 100_000_000
PLACES = 4_000_000  # of a coverage map
TRIALS = 10_000_000
PATHS = 16  # priors; more than the paper's 16 stops a scan can resolve
BOUNCES = 3  # each further one multiplies the beams
POSITIONS = 512  # a scan's covariance grows with the square
STOPS = 16_384  # a grid of 128 by 128
FITTED_PATHS = 128  # a step of the fit grows with the cube
SUBCARRIERS = 16_384
GRID_POINTS = 8001  # above the default grid of the longest scan
ESTIMATES_A_SCAN = 256
SWEEP_POINTS = 10_000
SETTINGS_BYTES = 2**22
MARKUP_BYTES = 2**29
PBF_BYTES = 2**26  # about as many buildings as the other limits allow
DATA_BYTES = 2**32  # a file is read whole


def require(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,} is past the limit of {limit:,}. {fix}")
