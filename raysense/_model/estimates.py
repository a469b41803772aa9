"""What every estimator returns."""

from dataclasses import dataclass

from raysense._maths.geometry import Array
from raysense._model.fixes import Fixes

NO_PRIOR = -1


@dataclass(frozen=True)
class Estimates:
    """One row a scan and one column a path. Unused slots have NaN angles."""

    zenith: Array  # (n, P) rad, receiver frame
    azimuth: Array  # (n, P) rad
    delay: Array  # (n, P) s, in [0, 1/δ); NaN if the scan does not tell
    prior: Array  # (n, P) row of the priors, or NO_PRIOR
    objective: Array | None = None  # (n,) the MAP rule's log-likelihood plus log-prior
    gain: Array | None = None  # (n, P) at the centre frequency; 0 for a path that was not found
    errors: Array | None = None  # (n, P, 3) standard errors of zenith, azimuth and delay
    unexplained: Array | None = None  # (n,) True if these paths do not explain the scan
    candidates: Array | None = None  # (n, N, L, 2) the u and v of the pairings that `map` weighed
    explained: Array | None = None  # (n,) the share of the scan's energy that the fit holds
    fitted: Array | None = None  # (n,) paths in that fit, reported or not
    at_limit: Array | None = None  # (n,) True if the scan holds more paths than the fit may
    cone: Array | None = None  # (n, P, 2) rad: the angle from a single line, and its standard error
    fixes: Fixes | None = None  # of a method that locates the transmitter
    doppler: Array | None = None  # (n, P, 2) Hz, and its standard error; NaN if it is not told
    timed: bool = True  # False for an estimator that never gives delays
    has_paths: bool = True  # False for one that gives positions alone
