"""Priors from traced paths: draw transmitters until enough of them see every wall."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, suggest, warn
from raysense._formats.paths import DIRECT, TX_COLUMNS
from raysense._maths.geometry import Array, circular_mean
from raysense._maths.random import Stream
from raysense._model.paths import Paths
from raysense._model.priors import Priors
from raysense._parallel.runner import Runner
from raysense._priors.gaussian_fit import BAD_FIT, distribution_gaps, fit_gaussians
from raysense._priors.identity import candidates, choose_walls, gather, shares, with_facades_named
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.tables import PathSettings
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.trace import RandomPositions, exact_up_to, no_paths, trace_rows

PILOT = 16_384
"""Transmitters from which the walls are chosen and the yield is judged."""

_LEAST_STEP = 2048  # transmitters, once the walls are known
_HOPELESS_YIELD = 0.002  # refused: 10,000 realisations would need five million transmitters
_LOW_YIELD, _GOOD_YIELD = 0.1, 0.8  # warned of, and below which the losses are explained


@dataclass(frozen=True)
class Draw:
    """Realisations of some walls, and what it took to get them."""

    walls: tuple[str, ...]
    realizations: Paths
    positions: Array  # (n, 3) m, of the transmitters; NaN if unknown
    shares: Array  # (L,) fraction of all transmitters that each wall reaches
    yield_: float  # fraction of all transmitters that gave a realisation
    whereabouts: Whereabouts = field(default_factory=Whereabouts)
    has_scene: bool = False

    def first(self, count: int | None) -> "Draw":
        return replace(
            self, realizations=self.realizations[:count], positions=self.positions[:count]
        )

    def explain_yield(self) -> str:
        """Why transmitters were lost, if many were."""
        if self.yield_ >= _GOOD_YIELD:
            return ""
        lost = self.whereabouts.buried + self.whereabouts.roofed
        rarest, causes = int(self.shares.argmin()), [self.whereabouts.described()]
        if self.shares[rarest] + lost < _GOOD_YIELD:
            causes.append(f"'{self.walls[rarest]}' reaches only {self.shares[rarest]:.0%}.")
        if self.yield_ < _GOOD_YIELD * self.shares[rarest]:
            causes.append("The walls reach different parts of the region.")
        if self.has_scene:
            causes.append("`raysense scene show` shades where all are seen.")
        return " ".join(filter(None, causes))


def draw(
    scenario: Scenario,
    site: Site,
    count: int,
    seed: int,
    runner: Runner,
    walls: Sequence[str] = (),
    stream: Stream = Stream.PRIORS,
    others: tuple[int, ...] = (),
    partial: bool = False,
) -> Draw:
    """The first `count` realisations of a stream; `others` is as for `gather`.

    If `partial`, one wall is enough.
    """
    origin, positions = scenario.origin, RandomPositions(site, region_of(scenario), seed, stream)
    bounces = _bounces_needed(scenario, site, walls, others, runner)
    step = min(PILOT, max(2 * count, _LEAST_STEP)) if walls else PILOT
    pilot = pd.concat(trace_rows(site, positions, range(step), runner, bounces))
    whereabouts = Whereabouts.of(site, positions[0:step])
    if pilot.empty:
        raise no_paths(origin, step, whereabouts)
    if not walls:
        whereabouts.warn_if_buried(origin)
    facade_of = site.walls.facade_name
    choice = scenario.paths
    usable = candidates(pilot, choice.bounces, scenario.radio.both_sides)
    walls = walls or walls_in(pilot, usable, choice, choice.wanted, facade_of, origin)
    bounces = _bounces_needed(scenario, site, walls, others, runner)
    parts, places, reached = [], [], np.zeros(len(walls))
    have, drawn = 0, step
    pieces: Iterable[pd.DataFrame] = [pilot]
    while True:
        for piece in pieces:
            paths = with_facades_named(piece, walls, facade_of)
            part, transmitters = gather(paths, walls, others, 1 if partial else None)
            rows = np.searchsorted(paths["transmitter"].to_numpy(), transmitters)
            parts.append(part)
            places.append(paths[list(TX_COLUMNS)].to_numpy()[rows])
            reached += shares(paths, walls)
            have += len(part)
        if have >= count:
            break
        more = step * int(np.ceil((count - have) * drawn / max(have, 1) / step))
        if have < _HOPELESS_YIELD * drawn or drawn + more > limits.TRANSMITTERS:
            raise hopeless(origin, walls, reached / drawn, have, drawn, whereabouts)
        pieces = trace_rows(site, positions, range(drawn, drawn + more), runner, bounces)
        drawn += more
    realizations = Paths.stack(parts)[:count]
    return Draw(
        tuple(walls),
        realizations,
        np.vstack(places)[:count],
        reached / drawn,
        have / drawn,
        whereabouts,
        has_scene=True,
    )


def at_places(
    scenario: Scenario,
    site: Site,
    places: Array,
    walls: Sequence[str],
    others: tuple[int, ...],
    runner: Runner,
) -> Paths:
    """The realisations of these transmitters (n, 3), whatever reaches the receiver from each."""
    bounces = _bounces_needed(scenario, site, walls, others, runner)
    pieces = trace_rows(site, places, range(len(places)), runner, bounces)
    named = (with_facades_named(piece, walls, site.walls.facade_name) for piece in pieces)
    parts, heard = zip(*(gather(piece, walls, others, least=0) for piece in named), strict=True)
    nought = np.zeros((1, 1))
    silence = Paths(nought, nought, nought, nought + 0j)
    rows = pd.Index(np.concatenate(heard)).get_indexer(np.arange(len(places)))
    return Paths.stack([*parts, silence])[rows]


def bounces_of(walls: Sequence[str], site: Site) -> tuple[int, ...]:
    """The numbers of bounces that paths of these names have. An unknown name counts as a wall's."""
    known = map(site.walls.of_path, walls)
    return tuple(sorted({1 if numbers is None else len(numbers) for numbers in known}))


def _bounces_needed(
    scenario: Scenario, site: Site, walls: Sequence[str], others: tuple[int, ...], runner: Runner
) -> tuple[int, ...]:
    choice = scenario.paths
    named = bounces_of(walls or choice.walls or (), site)
    needed = named or (*range(not choice.direct, choice.bounces + 1),)
    if needed[-1] > exact_up_to(site, min(needed[-1], limits.BOUNCES), runner):
        raise InputError(
            f"{scenario.origin}: paths.walls: a path of {needed[-1]} bounces cannot be followed "
            "exactly at this site. Name paths of up to two."
        )
    return tuple(sorted({*needed, *others}))


def in_azimuth_order(drawn: Draw) -> Draw:
    """The draw with its paths numbered as priors are: by rising mean azimuth."""
    order = np.argsort(circular_mean(drawn.realizations.azimuth), kind="stable")
    return replace(
        drawn,
        walls=tuple(drawn.walls[i] for i in order),
        realizations=drawn.realizations[:, order],
        shares=drawn.shares[order],
    )


def fit(drawn: Draw) -> tuple[Priors, Draw]:
    """The priors, and the draw with its paths in their order."""
    drawn = in_azimuth_order(drawn)
    priors = replace(
        fit_gaussians(drawn.realizations),
        reflector=np.array(drawn.walls),
        share=drawn.shares.round(6),
        yield_=np.full(len(drawn.walls), round(drawn.yield_, 6)),
    )
    if drawn.yield_ < _LOW_YIELD:
        warn(f"Only {drawn.yield_:.1%} of transmitters see all the walls. {drawn.explain_yield()}")
    _warn_of_bad_fits(priors, drawn)
    return priors, drawn


def _warn_of_bad_fits(priors: Priors, drawn: Draw) -> None:
    """Compare each Gaussian with its samples, by Kolmogorov's distance and by correlation."""
    gaps = distribution_gaps(drawn.realizations, priors)
    chance = 1.4 / np.sqrt(len(drawn.realizations))
    assert priors.correlation is not None
    for i, correlation in enumerate(priors.correlation):
        faults = [
            f"its {name} distribution is off by up to {gap:.0%}"
            for name, gap in zip(("zenith", "azimuth"), gaps[i], strict=True)
            if gap > BAD_FIT + chance
        ]
        if abs(correlation) > 0.7 + chance:
            faults.append(f"its angles are correlated ({correlation:+.2f})")
        if faults:
            warn(
                f"A Gaussian fits path {i + 1} ({drawn.walls[i]}) badly: {' and '.join(faults)}. "
                "Look at the plot; a smaller region of transmitters usually fits better."
            )


def walls_in(
    paths: pd.DataFrame,
    usable: Array,
    settings: PathSettings,
    count: int | None,
    facade_of: Callable[[str], str | None],
    origin: str,
) -> Sequence[str]:
    """The paths that the settings name, or else `count` of the `usable` ones."""
    seen = [str(name) for name in paths["facade"].value_counts().index]
    for wall in settings.walls or ():
        if facade_of(wall) not in seen:
            raise InputError(
                f"{origin}: paths.walls: '{wall}' reflects no transmitter. {suggest(wall, seen)}"
            )
    if settings.direct and DIRECT not in seen:
        raise InputError(f"{origin}: paths.direct: no transmitter has a direct path. Leave it out.")
    first = [DIRECT] * settings.direct
    if settings.walls or count == len(first):
        return settings.walls or first
    return first + choose_walls(paths[usable], count and count - len(first), origin)


def hopeless(
    origin: str, walls: Sequence[str], share: Array, have: int, drawn: int, whereabouts: Whereabouts
) -> InputError:
    each = listing(f"{wall} {part:.1%}" for wall, part in zip(walls, share, strict=True))
    return InputError(
        f"{origin}: only {have:,} of {drawn:,} transmitters see all {len(walls)} walls ({each}), "
        f"which is too few. {whereabouts.described()} Move or shrink their region, lower "
        "paths.count, or name other walls.".replace("  ", " ")
    )
