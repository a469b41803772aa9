"""All the scans of a recording located, and the map corrected by them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from raysense._fit.blocks.pose import POSE
from raysense._fit.blocks.walls import SiteMap
from raysense._formats.estimates import estimate_columns
from raysense._formats.positions import motion_columns, position_table
from raysense._formats.scans import Recording
from raysense._locating.estimate import METHODS, Locator
from raysense._locating.mapping import Evidence, corrected
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array
from raysense._model.fixes import Fixes, Status
from raysense._model.priors import NO_PRIORS
from raysense._model.scans import Scans, batch_size
from raysense._model.settings import EstimatorSettings
from raysense._parallel.runner import Runner, spans
from raysense._parallel.store import Arrays, prefixed, under

_SCANS_A_CHUNK = 50  # a second of work outdoors, and half a minute in a room
_FEW_CHUNKS = 4  # that are not worth starting workers for
_PATH = "path:"  # marks a chunk's columns of the paths table


@dataclass(frozen=True)
class _LocateChunk:
    scans: Scans
    numbers: Array
    visibility: Visibility
    settings: EstimatorSettings
    site_map: SiteMap
    method: str

    def run(self) -> Arrays:
        scans, scale = self.scans.normalised()
        locator = Locator.of(scans, NO_PRIORS, self.settings, self.visibility, self.site_map)
        located = [METHODS[self.method](locator, n) for n in range(len(scans))]
        found = locator.estimates(located)
        assert found.fixes and found.explained is not None
        paths = estimate_columns(found, scans.layout.centre, scale)
        paths["scan"] = self.numbers[paths["scan"]]
        counts = np.array(
            [[len(one.sources), len(one.result.paths) - len(one.sources)] for one in located]
        )
        paths["source"] = np.concatenate(
            [
                np.append(one.sources, [-1] * free)
                for one, free in zip(located, counts[:, 1], strict=True)
            ]
        ).astype(int)
        evidence = [one.evidence for one in located if one.evidence and len(one.evidence.entries)]
        return {
            **vars(found.fixes),
            "scan": self.numbers,
            "counts": counts,
            "explained": found.explained,
            **prefixed(_PATH, paths),
            **_packed(evidence),
        }


@dataclass(frozen=True)
class Job:
    recording: Recording
    visibility: Visibility
    settings: EstimatorSettings
    method: str
    runner: Runner

    @cached_property
    def stated(self) -> SiteMap:
        return self.visibility.site_map(self.settings)

    def run(self, site_map: SiteMap | None = None) -> "Outcome":
        """On the map as it is stated, unless another is given."""
        settings = self.settings.updated({"paths": "auto"})
        shared = self.visibility, settings, site_map or self.stated, self.method
        chunks = [
            _LocateChunk(batch[piece.start : piece.stop], numbers[piece], *shared)
            for numbers, batch in self.recording.batches()
            for piece in spans(len(batch), min(batch_size(batch.layout), _SCANS_A_CHUNK))
        ]
        brief = len(chunks) <= _FEW_CHUNKS
        return Outcome(self, list(self.runner.map(chunks, len(chunks), "Locating", brief)))


@dataclass(frozen=True)
class Outcome:
    job: Job
    results: list[Arrays]
    is_trusted: bool = True

    @cached_property
    def positions(self) -> pd.DataFrame:
        recording = self.job.recording
        times = None if recording.times is None else recording.middles
        return recording.numbered(_positions(self.results, len(recording.scans), times))

    @property
    def moved(self) -> int:
        """The located scans whose fit has a velocity or an offset."""
        has_motion = (np.isfinite(one["motion"]).any(axis=(1, 2)) for one in self.results)
        is_located = (one["status"] == Status.LOCATED for one in self.results)
        return sum(int((a & b).sum()) for a, b in zip(has_motion, is_located, strict=True))

    @property
    def paths(self) -> pd.DataFrame:
        return self.job.recording.numbered(_paths(self.results, self.job.visibility))

    @property
    def walls(self) -> pd.DataFrame:
        return _wall_table(self.job.visibility, *self.corrected())

    def corrected(self) -> tuple[SiteMap, Array]:
        """The map after the located scans, and how many of them bear on each wall."""
        return corrected(self.job.stated, _unpacked(self.results))

    def sampled_map(self) -> SiteMap:
        """The same from the first chunk alone, which is enough to notice a pose that is off."""
        return corrected(self.job.stated, _unpacked(self.results[:1]))[0]

    def again(self) -> "Outcome":
        """On the corrected map, which shows the paths that the wrong one hid."""
        return self.job.run(self.corrected()[0]) if self.is_trusted else self

    def distrusted(self) -> "Outcome":
        """With no scan located, for a recording that is known to be read wrongly."""
        results = []
        for result in self.results:
            status = np.full_like(result["status"], Status.UNEXPLAINED)
            flags = np.ones_like(result[f"{_PATH}unexplained"])
            results.append(result | _packed([]) | {"status": status, f"{_PATH}unexplained": flags})
        return Outcome(self.job, results, is_trusted=False)


def _positions(results: list[Arrays], count: int, times: Array | None) -> pd.DataFrame:
    def gathered(name: str, empty: float) -> Array:
        """A scan without live stops is in no chunk."""
        cells = np.concatenate([result[name] for result in results])
        array = np.full((count, *cells.shape[1:]), empty, dtype=cells.dtype)
        array[np.concatenate([result["scan"] for result in results])] = cells
        return array

    places = {
        name: gathered(name, np.nan) for name in ("position", "clock", "covariance", "motion")
    }
    table = position_table(Fixes(**places, status=gathered("status", Status.UNEXPLAINED)))
    table[["paths", "free_paths"]] = gathered("counts", 0)
    table["explained"] = gathered("explained", 0)
    return table if times is None else table.assign(**motion_columns(places["motion"], times))


def _paths(results: list[Arrays], visibility: Visibility) -> pd.DataFrame:
    frames = (pd.DataFrame(under(_PATH, result)) for result in results)
    table = pd.concat(frames, ignore_index=True)
    table.insert(1, "reflector", np.array([*visibility.reflectors, ""])[table["source"]])
    table = table.drop(
        columns=["path", "source", "detected", "explained", *table.filter(like="doppler")]
    )
    return table.sort_values(["scan", "delay_s"], ignore_index=True)


def _wall_table(visibility: Visibility, walls: SiteMap, scans: Array) -> pd.DataFrame:
    spreads = np.sqrt(walls.covariance.diagonal())[POSE:].reshape(-1, 2)
    facade, pivots = walls.planes.facade, np.zeros((len(scans), 3))
    pivots[facade[facade >= 0]] = walls.planes.pivot[facade >= 0] + visibility.receiver
    columns = {
        "wall": visibility.wall_names,
        "shift_m": walls.wall_errors[:, 0],
        "shift_se_m": spreads[:, 0],
        "turn_deg": np.degrees(walls.wall_errors[:, 1]),
        "turn_se_deg": np.degrees(spreads[:, 1]),
        "scans": scans,
        "x_m": pivots[:, 0],
        "y_m": pivots[:, 1],
    }
    return pd.DataFrame(columns)[scans > 0].sort_values("scans", ascending=False, kind="stable")


def _packed(evidence: list[Evidence]) -> Arrays:
    """As flat arrays, which is what a chunk may return."""
    parts = {
        name: np.concatenate([np.zeros(0), *(getattr(one, name).ravel() for one in evidence)])
        for name in Evidence._fields
    }
    return parts | {"sizes": np.array([len(one.entries) for one in evidence], dtype=int)}


def _unpacked(results: list[Arrays]) -> list[Evidence]:
    sizes, entries, matrices, pulls = (
        np.concatenate([result[name] for result in results])
        for name in ("sizes", *Evidence._fields)
    )
    ends, squares = np.cumsum(sizes), np.cumsum(sizes**2)
    return [
        Evidence(
            entries[end - k : end].astype(int),
            matrices[last - k * k : last].reshape(k, k),
            pulls[end - k : end],
        )
        for k, end, last in zip(sizes, ends, squares, strict=True)
    ]
