"""What a receiver hears from each of some places, and how well it could fix them."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.bound import counted
from raysense._fit.model import Gaussian
from raysense._locating.image_sources import image_sources
from raysense._maths.geometry import Array
from raysense._model.layout import Layout
from raysense._model.settings import Setup
from raysense._parallel.store import Arrays
from raysense._planning.bound import Bound
from raysense._priors.identity import arranged, with_facades_named
from raysense._priors.survey import bounces_of
from raysense._scene.site import Site
from raysense._signal.antenna import as_heard
from raysense._signal.synthesis import mean_path_power, received
from raysense._tracing.chunks import TraceChunk
from raysense._tracing.trace import table_of


@dataclass(frozen=True)
class CoverageChunk:
    """The channel is that of a run's trials: the paths of the `walls`, and those of `[channel]`."""

    site: Site
    points: Array  # (n, 3) m, in the scene's frame
    region: Gaussian  # in that frame too
    walls: tuple[str, ...]
    foreseen: int  # paths, whose mean power the SNR counts
    plates: Array  # (K, 3, 3), each of which is tried
    setup: Setup
    snr_db: float  # NaN under a link budget

    def run(self) -> Arrays:
        """`paths` and `bound` (K, n); `snr_db` (n,); and whether each place has `any` path."""
        site, setup, shape = self.site, self.setup, (len(self.plates), len(self.points))
        counts, bounds = np.zeros(shape, dtype=int), np.full(shape, np.inf)
        snr_db, others = np.full(shape[1], -np.inf), setup.channel.further_bounces
        bounces = tuple(sorted({1, *others, *bounces_of(self.walls, site)}))
        found = TraceChunk(site, self.points, bounces).run()
        has_any = np.bincount(found["transmitter"], minlength=shape[1]) > 0
        result = {"paths": counts, "bound": bounds, "snr_db": snr_db, "any": has_any}
        if not has_any.any():
            return result
        table = table_of(site, found, self.points)
        table = with_facades_named(table, self.walls, site.walls.facade_name)
        cells = arranged(table, self.walls, others, least=0)
        rows, paths = cells.transmitters, cells.realizations(table)
        sources, source, _ = image_sources(site, found["triangles"])
        named = paths if self.walls else paths.strongest(self.foreseen)
        power = mean_path_power(named, self.foreseen)
        budget, is_heard = setup.radio.noise_power, power > 0
        noise = np.where(is_heard, budget or power * 10 ** (-self.snr_db / 10), 1)
        snr_db[rows[is_heard]] = 10 * np.log10(power[is_heard] / noise[is_heard]).round(12)

        layout, region = Layout.of(setup.radio), self.region
        region = region._replace(mean=region.mean - site.receiver)
        spherical, points = (
            setup.channel.wavefront == "spherical",
            self.points[rows] - site.receiver,
        )
        bound = Bound(sources.site_map(setup.estimator), region, site.axes, layout, spherical)
        for k, plate in enumerate(self.plates):
            heard = as_heard(paths, setup.antenna, plate)
            columns = counted(heard, len(self.walls))
            own = np.take_along_axis(cells.of(source), columns, axis=1)
            counts[k, rows] = received(heard, plate, layout).sum(axis=1)
            bounds[k, rows] = bound.at(points, heard.take(columns), own, plate, noise)
        return result
