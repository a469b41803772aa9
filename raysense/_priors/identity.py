"""Which walls are the paths, and a paths table rearranged by them."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._base.errors import InputError, listing, warn
from raysense._formats.paths import with_bounces
from raysense._maths.geometry import Array
from raysense._model.paths import Paths

_RARELY_TOGETHER = 0.05  # of the rarest wall's transmitters; with fewer, the walls take turns
_FOR_EACH = 4  # transmitters that a further prior needs, so that a few do not give many
_MOST_CHOSEN = 8  # as many as the paper's estimator pairs in good time


def audible(paths: pd.DataFrame, both_sides: bool) -> Array:
    """Mask of the paths that an untilted plate receives."""
    return np.asarray(both_sides | (np.sin(np.radians(paths["azimuth_deg"].to_numpy())) > 0))


def candidates(paths: pd.DataFrame, bounces: int = 1, both_sides: bool = False) -> Array:
    """Mask of the paths that may become priors unasked: the audible ones, off walls alone."""
    few = with_bounces(paths, range(1, bounces + 1)) if "bounces" in paths else True
    return np.asarray(audible(paths, both_sides) & few & (paths["surface"] == "wall").to_numpy())


def choose_walls(
    paths: pd.DataFrame, count: int | None, origin: str, quiet: bool = False
) -> list[str]:
    """Of these paths' façades, the `count` that reach the most transmitters.

    Without a count, they are those that many transmitters see together.
    """
    reach = {
        str(name): pd.unique(rows.to_numpy())
        for name, rows in paths.groupby("facade", observed=True)["transmitter"]
    }
    ranked = sorted(reach, key=lambda name: (-len(reach[name]), name))
    if count is None and ranked:
        return _seen_together({name: reach[name] for name in ranked})
    count = count or 1
    if len(ranked) < count:
        raise InputError(
            f"{origin}: {count} paths are asked for, but {len(ranked)} wall(s) in front of the "
            f"receiver reflect any ({listing(ranked) or 'the ground does not count'}). Lower "
            "paths.count, turn receiver.facing_deg, or move the transmitters."
        )
    together = np.bincount(np.concatenate([reach[name] for name in ranked[:count]])) == count
    if together.sum() >= _RARELY_TOGETHER * len(reach[ranked[count - 1]]):
        return ranked[:count]

    # Neighbouring facades take turns; add the walls that keep the most transmitters instead.
    chosen, kept = ranked[:1], reach[ranked[0]]
    while len(chosen) < count:
        shared = {name: np.intersect1d(kept, reach[name]) for name in ranked if name not in chosen}
        chosen.append(max(shared, key=lambda name: len(shared[name])))
        kept = shared[chosen[-1]]
    if len(kept) <= together.sum():
        return ranked[:count]
    if not quiet:
        warn(
            f"{origin}: the walls that reach the most transmitters ({listing(ranked[:count])}) "
            f"rarely do so together; using {listing(chosen)}. Name others in paths.walls."
        )
    return chosen


def _seen_together(reach: dict[str, Array]) -> list[str]:
    chosen: list[str] = []
    kept = widest = next(iter(reach.values()))
    for name, transmitters in reach.items():
        shared = np.intersect1d(kept, transmitters)
        least = max(len(kept) / 2, len(widest) / 4, _FOR_EACH * (len(chosen) + 1) * bool(chosen))
        if len(shared) >= least and len(chosen) < _MOST_CHOSEN:
            chosen, kept = [*chosen, name], shared
    return chosen


def shares(paths: pd.DataFrame, walls: Sequence[str]) -> Array:
    """How many transmitters each wall reaches."""
    column = _columns(paths, walls)
    return np.bincount(column[column >= 0], minlength=len(walls))


def with_facades_named(
    paths: pd.DataFrame, walls: Sequence[str], facade_of: Callable[[str], str | None]
) -> pd.DataFrame:
    """The table, with each wall's façade under that wall's name.

    Walls that share a façade are told apart, since the user has named them apart.
    """
    facades = list(map(facade_of, walls))
    if facades == list(walls):
        return paths
    names = paths["facade"].astype(str)
    for wall, facade in zip(walls, facades, strict=True):
        alone = facades.count(facade) == 1
        names = names.mask(
            paths["facade"] == facade, wall if alone else paths["reflector"].astype(str)
        )
    return paths.assign(facade=names)


def _columns(paths: pd.DataFrame, walls: Sequence[str]) -> Array:
    """Each path's place among `walls`, or −1. Of a façade's paths, only the strongest has one."""
    code, names = pd.factorize(paths["facade"])
    column = np.append(pd.Index(walls).get_indexer(list(names)), -1)[code]  # −1 is no name
    rows = np.flatnonzero(column >= 0)
    slot = paths["transmitter"].to_numpy()[rows] * len(walls) + column[rows]
    if pd.Index(slot).has_duplicates:
        order = np.argsort(
            -np.hypot(paths["gain_re"], paths["gain_im"]).to_numpy()[rows], kind="stable"
        )
        column[rows[order[pd.Index(slot[order]).duplicated()]]] = -1
    return column


class Arrangement(NamedTuple):
    """Where a table's paths stand in arrays with one row a realisation."""

    transmitters: Array  # (n,) of the rows
    taken: Array  # mask of the table's paths that stand there,
    at: tuple[Array, Array]  # and their rows and columns
    width: int

    def of(self, values: ArrayLike) -> Array:
        cells = np.asarray(values)
        array = np.zeros((len(self.transmitters), self.width), dtype=cells.dtype)
        array[self.at] = cells[self.taken]
        return array

    def realizations(self, paths: pd.DataFrame) -> Paths:
        ports = ["gain", *["gain_h"] * ("gain_h_re" in paths)]
        return Paths(
            np.radians(self.of(paths["zenith_deg"])),
            np.radians(self.of(paths["azimuth_deg"])),
            self.of(paths["delay_s"]),
            *(self.of(paths[f"{port}_re"] + 1j * paths[f"{port}_im"]) for port in ports),
        )


def arranged(
    paths: pd.DataFrame, walls: Sequence[str], others: Collection[int] | bool, least: int | None
) -> Arrangement:
    """As for `gather`."""
    column = _columns(paths, walls)
    row, transmitters = pd.factorize(paths["transmitter"].to_numpy(), sort=True)
    seen = np.bincount(row[column >= 0], minlength=len(transmitters))
    counted = seen >= (len(walls) if least is None else least)
    further = others if isinstance(others, bool) else with_bounces(paths, others)
    take = counted[row] & (further | (column >= 0))
    row, column = (np.cumsum(counted) - 1)[row[take]], column[take]
    spare = column < 0
    column[spare] = len(walls) + pd.Series(row[spare]).groupby(row[spare]).cumcount().to_numpy()
    width = max(len(walls), column.max(initial=0) + 1)
    return Arrangement(transmitters[counted], take, (row, column), width)


def gather(
    paths: pd.DataFrame,
    walls: Sequence[str],
    others: Collection[int] | bool = False,
    least: int | None = None,
) -> tuple[Paths, Array]:
    """The realisations in which all `walls` reflect, or the `least` number; and their transmitters.

    Further columns hold the remaining paths: all if `others` is True, or those with so many
    bounces.
    """
    arrangement = arranged(paths, walls, others, least)
    return arrangement.realizations(paths), arrangement.transmitters
