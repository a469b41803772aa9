"""A simulated walk, followed. The loop is given the scans, and nothing else of the simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysense._experiments.simulate import Simulation
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array
from raysense._model.plate import Plate
from raysense._model.priors import Priors
from raysense._model.settings import Setup
from raysense._scene.tables import PathSettings
from raysense._tracking.follower import Follower
from raysense._tracking.outlook import Outlook
from raysense._tracking.track import Track


class Shot(NamedTuple):
    """One scan of a walk, and what the receiver chose for it."""

    simulation: Simulation
    priors: Priors
    orientation: Array  # (3,) rad


@dataclass(frozen=True)
class Steering:
    """What a receiver knows before a walk."""

    visibility: Visibility
    setup: Setup
    priors: Priors
    plate: Plate
    choice: PathSettings


class Loop:
    def __init__(self, steering: Steering, is_smoothed: bool = False) -> None:
        setup = self._setup = steering.setup
        follower = Follower(steering.visibility, setup.estimator)
        choice = steering.choice if setup.channel.other_paths else None
        self._outlook = Outlook(follower, setup, steering.priors, steering.plate, choice)
        self.track = Track(follower, is_smoothed)

    def shots(self, simulation: Simulation, snr_db: float) -> Iterator[Shot]:
        """Each comes once the track has taken its scan in."""
        assert simulation.trials.steps
        outlook = self._outlook
        for n, time in enumerate(simulation.trials.steps.times.tolist()):
            priors, plate = outlook.site_priors, outlook.site_plate
            if self._setup.plate.is_adaptive:
                priors, plate = outlook.priors(time), outlook.plate(time)
            shot = Shot(simulation[n : n + 1], priors, np.radians(plate.orientation_deg))
            scan = shot.simulation.scans(shot.orientation, snr_db)
            self.track.add(scan, time, scan.layout.period)
            yield shot
