"""A simulation as other tools get it: a scan file's arrays, and the truth table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from raysense._experiments.loop import Loop
from raysense._experiments.prepare import Prepared
from raysense._experiments.simulate import Simulation
from raysense._formats.paths import TX_COLUMNS
from raysense._formats.scans import arrays_of
from raysense._formats.truth import Truth, truth_table
from raysense._maths.geometry import Array
from raysense._model.paths import Paths
from raysense._model.scans import Scans
from raysense._signal.synthesis import received


class Recorded(NamedTuple):
    simulation: Simulation
    scans: Scans

    @property
    def paths(self) -> Paths:
        return self.simulation.heard(self.scans.plate)

    @property
    def dopplers(self) -> Array:
        """(n, P) Hz, with the oscillator's offset."""
        return np.asarray(self.simulation.dopplers + self.simulation.movement.offset[:, None])


def recorded_in_turn(prepared: Prepared, snr_db: float, loop: Loop | None) -> Iterator[Recorded]:
    """In chunks; or scan by scan, if a `loop` steers the plate."""
    orientation = np.radians(prepared.plate.orientation_deg)
    for whole in map(Simulation, prepared.trials()):
        shots = loop.shots(whole, snr_db) if loop else [(whole, None, orientation)]
        for simulation, _, own in shots:
            yield Recorded(simulation, simulation.recorded(own, snr_db))


def exported(chunks: Iterator[Recorded], all_paths: bool) -> tuple[dict[str, Array], pd.DataFrame]:
    parts, tables = zip(*((_arrays(one), _truth(one, all_paths)) for one in chunks), strict=True)
    by_scan = {"samples", "noise_power", "reference"}
    by_scan |= {name for name in ("times_s", "orientation_deg") if np.ndim(parts[0].get(name)) > 1}
    joined = {name: np.concatenate([one[name] for one in parts]) for name in by_scan & {*parts[0]}}
    return parts[0] | joined, pd.concat(tables, ignore_index=True)


def _arrays(chunk: Recorded) -> dict[str, Array]:
    arrays, trials, layout = arrays_of(chunk.scans), chunk.simulation.trials, chunk.scans.layout
    if trials.steps and np.isfinite(trials.steps.times).all():
        within = np.zeros(layout.shape[0]) if layout.times is None else layout.times
        arrays["times_s"] = trials.steps.times[:, None] + within
    if trials.setup.plate.is_adaptive:
        arrays["orientation_deg"] = arrays["orientation_deg"][None]
    return arrays


def _truth(chunk: Recorded, all_paths: bool) -> pd.DataFrame:
    simulation, scans, paths = chunk.simulation, chunk.scans, chunk.paths
    trials, layout = simulation.trials, scans.layout
    heard = received(paths, scans.plate, layout)
    is_prior = np.broadcast_to(np.arange(heard.shape[1]) < trials.foreseen, heard.shape)
    listed = paths.present & (is_prior | (heard & all_paths))
    by_scan, by_path = dict(zip(TX_COLUMNS, trials.transmitters.T, strict=True)), {}
    is_walked = trials.steps and np.isfinite(trials.steps.times).all()
    if layout.times is not None or is_walked:
        movement = simulation.movement
        by_scan |= dict(zip(("tx_vx_m_s", "tx_vy_m_s"), movement.velocity.T, strict=False))
    if layout.times is not None:
        by_scan["frequency_offset_hz"] = movement.offset
        by_path["doppler_hz"] = chunk.dopplers
    if trials.steps:
        by_scan["time_s"] = trials.steps.times
    by_scan = {name: cells for name, cells in by_scan.items() if np.isfinite(cells).all()}
    by_path |= {"prior": is_prior} if all_paths else {}
    truth = Truth(np.array(trials.rows), paths, heard, layout.period)
    return truth_table(truth, listed, by_scan, by_path, may_be_silent=bool(trials.steps))
