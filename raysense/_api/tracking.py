"""From scans in time to a track, and from the track to the next scan's priors and plate."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from raysense._api.locating import USED, handed_over, site_for, truth_for
from raysense._api.options import PathLike, checked
from raysense._api.places import checked_files, on_the_map, require_origin
from raysense._api.recordings import ScansLike, arrays_from, checked_recording, recordings_from
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError, listing, warn
from raysense._experiments.plan import Point
from raysense._experiments.prepare import Preparer
from raysense._formats.scans import Recording
from raysense._io.inputs import keeping_inputs
from raysense._locating.visibility import visibility_of
from raysense._model.plate import Plate
from raysense._model.priors import Priors
from raysense._model.settings import Setup
from raysense._parallel.runner import Runner, progress_bar
from raysense._scene.scenario import EVERY_TABLE, SiteLike, load_scenario
from raysense._tracing.trace import open_site
from raysense._tracking.follower import Follower
from raysense._tracking.outlook import Outlook
from raysense._tracking.track import Track, track_table

_SLOW_S = 20.0  # between scans; nothing that moves can be followed so


@keeping_inputs()
def track(
    scans: ScansLike,
    scenario: SiteLike,
    *,
    causal: bool = False,
    conjugate: bool = False,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    plan: PathLike | None = None,
    truth: PathLike | pd.DataFrame | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """One transmitter followed through scans in time, in the columns of `locate`.

    Each row is smoothed by all the scans; if `causal`, it uses no later one. The table is also
    written to `output`. `plan` names a picture, to which a `truth` from `simulate` adds the errors.
    """
    changes = changes_of(settings, "track", USED)
    loaded = load_scenario(scenario, settings=changes.tables)
    files, true = checked_files(output=output, plan=plan), truth_for(plan, truth)
    setup = changes.setup.updated({"radio": loaded.radio})
    pieces = recordings_from(scans, setup, conjugate)
    first, is_causal = next(pieces), checked(causal=causal).causal
    last, numbers = _checked_order(first, -np.inf, 0), []
    if len(first.scans) > 1 and (gap := np.median(np.diff(first.middles))) > _SLOW_S:
        warn(f"{first.origin}: times_s has {gap:g} s from scan to scan. Is it in seconds?")
    site = site_for(loaded, first, Runner())
    require_origin(files, site)
    follower = Follower(visibility_of(loaded, site, Runner()), loaded.estimator)
    followed = Track(follower, is_smoothed=not is_causal, is_live=is_causal)
    with ThreadpoolController().limit(limits=1), progress_bar("Tracking", None, progress):
        for piece in chain([first], pieces):
            last = last if piece is first else _checked_order(piece, last, 0)
            followed.extend(piece)
            numbers.append(np.arange(len(piece.scans)) if piece.numbers is None else piece.numbers)
            is_numbered = piece.numbers is not None
        table = track_table(followed.live() if is_causal else followed.smoothed())
    if is_numbered:
        table["scan_number"] = np.concatenate(numbers)
    _warn_of_track(table, follower, loaded.estimator.frequency_offset_hz, first.origin)
    return handed_over(table, loaded, site, files, true)


class Tracker:
    """Follows a transmitter scan by scan, and steers the next scan.

    It is `track(..., causal=True)` for scans that come one at a time.
    """

    def __init__(
        self, scenario: SiteLike, *, conjugate: bool = False, settings: SettingsLike = None
    ) -> None:
        used = [table for table in EVERY_TABLE if table != "channel"]
        changes = changes_of(settings, "Tracker", used)
        loaded = load_scenario(scenario, settings=changes.tables)
        if not loaded.plate.model_fields_set & {"criterion", "orientation_deg"}:
            # Narrow priors let the paper's criterion tilt the plate until the paths graze it.
            loaded = loaded.updated({"plate.criterion": "crb"})
        self._scenario = loaded
        self._reading = changes.setup.updated({"radio": loaded.radio})
        self._conjugate = checked(conjugate=conjugate).conjugate
        self._site = open_site(loaded, Runner())
        self._follower = Follower(visibility_of(loaded, self._site, Runner()), loaded.estimator)
        self._threads = ThreadpoolController()
        self._count, self._time, self._interval = 0, -np.inf, 0.0
        self._offered: Plate | None = None

    def update(self, scan: PathLike | Mapping[str, ArrayLike]) -> pd.Series:
        """The row of one scan, given as a scan file's arrays with `times_s` on a running clock.

        Without `orientation_deg`, it was made on the plate that `plate` last gave.
        """
        arrays, origin = arrays_from(scan)
        if self._offered:
            arrays.setdefault("orientation_deg", self._offered.orientation_deg)
        recording = checked_recording(arrays, origin, self._reading, self._conjugate)
        if len(recording.scans) > 1:
            raise InputError(
                f"{origin}: it holds {len(recording.scans)} scans. Give one at a time."
            )
        time, step = _checked_order(recording, self._time, self._count), Track(self._follower)
        with self._threads.limit(limits=1):
            step.extend(recording)
        self._interval, self._time = time - self._time if self._count else 0.0, time
        table = on_the_map(track_table(step.live()).assign(scan=self._count), self._site)
        self._count += 1
        return table.iloc[0].rename(self._count - 1)

    def priors(self) -> Priors:
        """Narrow ones, of the paths that will be open at the next scan; the site's own if lost."""
        return self._outlook.priors(self._time + self._interval)

    def plate(self) -> Plate:
        """The plate for those priors, by the criterion "crb" unless another is stated.

        With `plate.control = "fixed"` stated, it is the site's.
        """
        settings, outlook = self._scenario.plate, self._outlook
        is_fixed = "control" in settings.model_fields_set and not settings.is_adaptive
        self._offered = (
            outlook.site_plate if is_fixed else outlook.plate(self._time + self._interval)
        )
        return self._offered

    @cached_property
    def _outlook(self) -> Outlook:
        point = Point(self._scenario, {}, Setup().under(self._scenario))
        site = Preparer(Runner()).priors_and_plate(point, 0)
        return Outlook(self._follower, point.setup, *site, self._scenario.paths)


def _checked_order(recording: Recording, last: float, first: int) -> float:
    """The time of its last scan. They are numbered from `first`, and follow one at `last`."""
    if recording.times is None:
        raise InputError(f"{recording.origin}: {_NO_TIMES}")
    gaps = np.diff(recording.middles, prepend=last)
    if (gaps <= 0).any():
        raise InputError(
            f"{recording.origin}: scan {first + (gaps <= 0).argmax()} is no later than the one "
            f"before. {_NO_TIMES[0].upper()}{_NO_TIMES[1:]}"
        )
    return float(recording.middles[-1])


_NO_TIMES = (
    "a track needs times_s on one running clock: (scans, N), or (scans,) for the middle of each. "
    "Give it, with the scans in order."
)


def _warn_of_track(table: pd.DataFrame, follower: Follower, offset: float, origin: str) -> None:
    counts = table["status"][table["unexplained"]].value_counts()
    if len(counts):
        advice = "Their rows are predicted from the other scans."
        if not follower.sighting:
            advice = "The track never began; `raysense locate` may name the cause."
        warn(
            f"{origin}: {counts.sum()} of {len(table)} scan(s) are not located: "
            f"{listing(f'{count} {status}' for status, count in counts.items())}. {advice}"
        )
    if follower.settings.frequency_offset_hz != offset:
        warn(
            f"{origin}: the scans show an offset between the oscillators, which was fitted. State "
            "estimator.frequency_offset_hz."
        )
