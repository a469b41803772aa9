"""Follow a walker at the Inha campus, and tilt the plate anew for every scan."""

import numpy as np
import pandas as pd

import raysense


def measure(plate: raysense.Plate, step: int) -> dict[str, np.ndarray]:
    """Stands in for your hardware: tilt the plate, scan, and return the arrays with `times_s`."""
    walker = pd.DataFrame({"x_m": [-47.0], "y_m": [8 + 0.28 * step], "time_s": [0.2 * step]})
    settings = {"plate.orientation_deg": plate.orientation_deg, "priors.realizations": 100}
    return raysense.simulate("inha", positions=walker, settings=settings, seed=step)[0]


tracker = raysense.Tracker("inha")
for step in range(8):
    row = tracker.update(measure(tracker.plate(), step))
    print(f"{row.time_s:.1f} s: ({row.x_m:.2f}, {row.y_m:.2f}) ± {row.x_se_m:.2f} m, {row.status}")
print(tracker.priors())
