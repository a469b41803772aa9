"""Realisations from a table of paths that was made earlier, or elsewhere."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._base.errors import InputError, warn
from raysense._formats.paths import DIRECT, TX_COLUMNS, with_bounces
from raysense._maths.geometry import Array
from raysense._priors.identity import audible, candidates, gather, shares, with_facades_named
from raysense._priors.survey import Draw, hopeless, walls_in
from raysense._scene.tables import PathSettings
from raysense._scene.whereabouts import Whereabouts

_FEWEST = 3  # realisations that have a spread
_ENOUGH = 30  # transmitters to fit a prior to


@dataclass(frozen=True)
class NamedPaths:
    """A paths table, and the names in its `facade` column that are to be the priors' paths."""

    table: pd.DataFrame
    walls: Sequence[str]
    origin: str

    def draw(
        self,
        count: int | None = None,
        others: Collection[int] | bool = False,
        partial: bool = False,
    ) -> Draw:
        """The first `count` realisations, or all; `others` and `partial` are as for `draw`."""
        realizations, transmitters = gather(self.table, self.walls, others, 1 if partial else None)
        have, total = len(realizations), self.table["transmitters"].max()
        reached = shares(self.table, self.walls) / total
        if have < _FEWEST:
            raise hopeless(self.origin, self.walls, reached, have, total, Whereabouts())
        if count and have < count:
            raise InputError(
                f"{self.origin}: {count:,} realisations are asked for, but only {have:,} "
                f"transmitters see all {len(self.walls)} walls. Trace more, or leave out "
                "--realizations to use these."
            )
        places = self.table.groupby("transmitter").head(1).set_index("transmitter")
        positions = places.reindex(transmitters, columns=TX_COLUMNS).to_numpy(float)
        return Draw(tuple(self.walls), realizations, positions, reached, have / total).first(count)

    def halves(self, rng: np.random.Generator) -> tuple["NamedPaths", "NamedPaths"]:
        """Its transmitters shuffled and dealt out, so that as many in each half see every wall."""
        total, owner = self.table["transmitters"].max(), self.table["transmitter"].to_numpy()
        present, row = np.unique(owner, return_inverse=True)
        complete = np.isin(present, gather(self.table, self.walls)[1])
        if complete.sum() < 2 * _FEWEST:
            raise InputError(
                f"{self.origin}: only {complete.sum()} transmitters see all {len(self.walls)} "
                f"paths, and priors and trials need {_FEWEST} each. Trace more, or lower "
                "paths.count."
            )
        luck = rng.permutation(len(present))
        half = np.lexsort((luck, ~complete)).argsort() % 2
        table = self.table.assign(transmitter=luck[row], transmitters=(total + 1) // 2)
        first, second = (NamedPaths(table[half[row] == i], self.walls, self.origin) for i in (0, 1))
        return first, second


def name_paths(
    paths: pd.DataFrame, settings: PathSettings, both_sides: bool, origin: str
) -> NamedPaths:
    """Choose the priors' paths. Where the table names no reflector, clusters stand for walls."""
    usable, count = candidates(paths, settings.bounces, both_sides), settings.count
    if "reflector" in paths:
        count = settings.wanted
    else:
        paths, usable = _clustered(paths, usable, audible(paths, both_sides), settings, origin)
    named = paths[["reflector", "facade"]].dropna().drop_duplicates().to_numpy()
    facade_of = ({facade: facade for _, facade in named} | dict(named)).get
    walls = walls_in(paths, usable, settings, count, facade_of, origin)
    return NamedPaths(with_facades_named(paths, walls, facade_of), walls, origin)


def _clustered(
    paths: pd.DataFrame, usable: Array, heard: Array, settings: PathSettings, origin: str
) -> tuple[pd.DataFrame, Array]:
    """The table with clusters for names, and the mask of the paths that are in one."""
    from raysense._priors.clusters import cluster

    wanted = settings.wanted - settings.direct
    direct = with_bounces(paths, [0])
    served = (paths.loc[usable, "transmitter"].value_counts() >= wanted).sum()
    wider = heard & ~direct & (paths["surface"] != "other").to_numpy()
    if served < min(_ENOUGH, paths["transmitter"].nunique() / 2) and (wider != usable).any():
        warn(
            f"{origin}: only {served} transmitter(s) have {wanted} paths of up to "
            f"{settings.bounces} bounce(s) off walls, so all received reflections are clustered."
        )
        usable = wider
    labels = np.full(len(paths), -1)
    if usable.any():
        labels[usable] = cluster(paths[usable])
    names = [DIRECT, *(f"cluster {number + 1}" for number in range(labels.max() + 1))]
    named = pd.Categorical.from_codes(
        np.where(labels < 0, -1, labels + 1) + direct, pd.Index(names)
    )
    named = named.remove_unused_categories()
    return paths.assign(reflector=named, facade=named), labels >= 0
