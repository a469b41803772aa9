"""Sizes past which raysense refuses at once. docs/inputs.md lists them."""

from raysense._errors import InputError

TRIANGLES = 20_000_000
TRANSMITTERS = 100_000_000
TRIALS = 10_000_000
PATHS = 16
BOUNCES = 3
POSITIONS = 512
STOPS = 16_384
FITTED_PATHS = 128
SUBCARRIERS = 16_384
GRID_POINTS = 8001
ESTIMATES_A_SCAN = 256
SWEEP_POINTS = 10_000
SETTINGS_BYTES = 2**22
MARKUP_BYTES = 2**29
PBF_BYTES = 2**26  # about as many buildings as the other limits allow
DATA_BYTES = 2**32


def require(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,} is past the limit of {limit:,}. {fix}")
