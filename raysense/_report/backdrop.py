"""A site as the backdrop of a table of places."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from raysense._maths.geometry import Array
from raysense._report.plan import draw_buildings, draw_receiver, visible_part
from raysense._report.style import REGION, title_of
from raysense._scene.region import outline
from raysense._scene.scenario import Scenario
from raysense._scene.site import Site


class Backdrop(NamedTuple):
    """Without a site, the places stand on bare axes."""

    scenario: Scenario | None = None
    site: Site | None = None

    def titled(self, text: str) -> str:
        return f"{title_of(self.scenario.name)}: {text}" if self.scenario else text

    @property
    def corners(self) -> Array:
        """The region's (n, 2)."""
        region = self.scenario and self.scenario.transmitters
        return outline(region) if region else np.zeros((0, 2))

    def wide(self, axes: Axes, places: Array, margin: float = 1.5) -> None:
        """The region, the receiver and these `places` (n, 2)."""
        receiver = [self.site.receiver[:2]] if self.site else []
        reach = self.close(axes, np.vstack([self.corners, *receiver, places]), margin, "The region")
        if self.site:
            draw_receiver(axes, self.site, reach)

    def close(self, axes: Axes, places: Array, margin: float = 0.6, label: str = "") -> float:
        """A square about these `places`. Returns its half-width."""
        places = places[np.isfinite(places).all(axis=1)]
        low, high = (places.min(axis=0), places.max(axis=0)) if len(places) else np.zeros((2, 2))
        centre, reach = (low + high) / 2, margin * float((high - low).max()) + 1
        if self.scenario and self.site:
            mesh = visible_part(self.site, self.scenario)
            draw_buildings(axes, mesh.select(mesh.near(centre, reach)), 0.6)
        if len(self.corners):
            axes.fill(*self.corners.T, fc="none", ec=REGION, ls="--", label=label, zorder=2)
        (left, bottom), (right, top) = centre - reach, centre + reach
        axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        return reach
