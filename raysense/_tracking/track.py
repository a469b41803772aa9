"""A track's rows: as they were known at the time, or smoothed by the scans that came later."""

from array import array
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from raysense._formats.positions import motion_columns, position_table
from raysense._formats.scans import Recording
from raysense._maths.geometry import Array, wrap
from raysense._model.fixes import Fixes, Status
from raysense._model.scans import Scans
from raysense._tracking.dynamics import CLOCK, OFFSET, POSITION, STATE
from raysense._tracking.filter import Belief
from raysense._tracking.follower import Follower, Step

_PLACE, _MOTION = np.array([0, 1, 2, CLOCK]), np.array([3, 4, OFFSET])
_ROW = np.dtype(
    [
        ("time", float),
        ("status", float),
        ("counts", float, 2),
        ("explained", float),
        ("place", float, 4),
        ("covariance", float, (4, 4)),
        ("motion", float, (3, 2)),
    ]
)


@dataclass
class Track:
    """It keeps what its `live` and `smoothed` rows need, if it is to give them."""

    follower: Follower
    is_smoothed: bool = False
    is_live: bool = True
    _live: "array[float]" = field(default_factory=lambda: array("d"))
    _history: list[tuple[Step, Belief | None]] = field(default_factory=list)

    def add(self, scan: Scans | None, time: float, period: float) -> None:
        step, belief = self.follower.follow(scan, time, period)
        if self.is_smoothed:
            self._history.append((step, belief))
        if self.is_live and (now := self.follower.filter):
            belief = belief or now.belief.predicted(now.dynamics, time)
            self._live.frombytes(self._row(step, belief))

    def extend(self, recording: Recording) -> None:
        for scan, time in zip(recording.in_turn(), recording.middles.tolist(), strict=True):
            self.add(scan, time, recording.scans.layout.period)

    def live(self) -> Array:
        return np.frombuffer(self._live, _ROW)

    def smoothed(self) -> Array:
        assert self.is_smoothed and self.follower.filter
        steps, beliefs = zip(*self._history, strict=True)
        rows = np.empty(len(steps), _ROW)
        backwards = self.follower.filter.smoothed(np.array([step.time for step in steps]), beliefs)
        for n, belief in zip(reversed(range(len(steps))), backwards, strict=True):
            rows[n] = np.frombuffer(self._row(steps[n], belief), _ROW)[0]
        return rows

    def _row(self, step: Step, belief: Belief) -> bytes:
        follower, status = self.follower, step.status
        assert follower.filter
        mean, covariance = follower.filter.marginal(belief)
        mean[POSITION] += follower.visibility.receiver
        mean[CLOCK] = wrap(mean[CLOCK], follower.filter.dynamics.period)
        if step.common is not None:
            covariance[POSITION, POSITION] += step.common
        widest = np.linalg.eigvalsh(covariance[POSITION, POSITION])[-1]
        if status == Status.LOCATED and widest > follower.visibility.loose**2:
            status = Status.UNFIXED
        known = np.full(STATE, 1.0 if follower.sighting else np.nan)
        known[CLOCK] = 1 if step.status == Status.LOCATED else np.nan
        known[OFFSET] = 1 if step.has_offset else np.nan
        mean, covariance = mean * known, covariance * known * known[:, None]
        motion = np.column_stack([mean[_MOTION], np.sqrt(covariance.diagonal()[_MOTION])])
        place = mean[_PLACE], covariance[_PLACE[:, None], _PLACE]
        return np.array(
            (step.time, status, step.counts, step.explained, *place, motion), _ROW
        ).tobytes()


def fixes_of(rows: Array) -> Fixes:
    place, status = rows["place"], rows["status"].astype(int)
    return Fixes(place[:, :3], place[:, 3], rows["covariance"], status, rows["motion"])


def track_table(rows: Array) -> pd.DataFrame:
    table = position_table(fixes_of(rows))
    table[["paths", "free_paths"]] = rows["counts"].astype(int)
    table["explained"] = rows["explained"]
    return table.assign(**motion_columns(rows["motion"], rows["time"]))
