"""From footprints and their tags to solids: what stands where, from which height to which."""

from collections import Counter
from dataclasses import dataclass, replace

import shapely

from raysense._base.errors import InputError, listing, suggest
from raysense._scene.account import Account
from raysense._scene.maps import heights, tags
from raysense._scene.maps.footprints import Footprint, Geometry, lines_of, polygons_of
from raysense._scene.tables import SceneSettings

_CANOPY_M, _SLAB_M = 4.0, 0.3  # a canopy's height where the map gives none, and its thickness
_CLEARANCE_M = 5.0  # under a bridge whose base the map does not give: a lorry's
_SLIVER_M = 0.05  # what parts leave of their building is mapping error, if it is thinner
_DESCRIBED = 0.95  # of a building's area; parts that cover this much are all there is of it


@dataclass(frozen=True)
class Solid:
    """A prism over an outline's polygons, and a bare wall along each of its lines."""

    outline: Geometry
    base: float
    top: float


@dataclass(frozen=True)
class _Structure:
    footprint: Footprint
    area: Geometry
    stated_top: heights.Height | None


def structures(
    footprints: list[Footprint], settings: SceneSettings, account: Account
) -> list[tuple[str, list[Solid]]]:
    """Each building's or part's name and solids."""
    footprints = [footprint for footprint in footprints if footprint.is_built]
    keys = {key for footprint in footprints for key in footprint.tags}
    if (field := settings.height_field) and field.lower() not in keys:
        raise InputError(
            f"{account.origin}: scene.height_field: no building has '{field}'. "
            f"{suggest(field, sorted(keys))}"
        )
    standing = [one for f in footprints if (one := _standing(f, settings, account))]
    parts = [i for i, one in enumerate(standing) if tags.is_part(one.footprint.tags)]
    parts_of = _parts_by_building(standing, parts)
    for whole, inside in parts_of.items():
        for i in inside:  # a part without a height has its building's
            standing[i] = replace(
                standing[i], stated_top=standing[i].stated_top or standing[whole].stated_top
            )
    own = [_solid(one, settings, account) for one in standing]
    solids = [[solid] for solid in own]
    for whole, inside in parts_of.items():
        solids[whole] = _around(own[whole], [own[i] for i in inside])
        if not solids[whole]:
            name = standing[whole].footprint.name
            account.tally("built {} building(s) from their parts alone", name, quiet=True)
    account.say(f"read {len(standing) - len(parts):,} building(s) and {len(parts):,} part(s).")
    for key in sorted(keys - tags.KEYS - heights.KEYS - {(field or "").lower()}):
        account.tally(
            "had no use for {} key(s), since buildings are flat-roofed prisms", key, quiet=True
        )
    account.close()
    _report_heights(standing, keys, settings, account)
    return [(one.footprint.name, of_one) for one, of_one in zip(standing, solids, strict=True)]


def _standing(footprint: Footprint, settings: SceneSettings, account: Account) -> _Structure | None:
    name, top = footprint.name, heights.top(footprint.tags, settings)
    area = shapely.union_all(polygons_of(footprint.outline))
    if tags.is_gone(footprint.tags):
        account.tally("left out {} demolished or proposed building(s)", name)
    elif tags.is_underground(footprint.tags, has_height=top is not None):
        account.tally("left out {} underground structure(s)", name)
    elif area.is_empty and not lines_of(footprint.outline):
        account.tally("left out {} incomplete or empty outline(s)", name)
    else:
        if top is None and tags.has_negative_layer(footprint.tags):
            account.tally(
                "built {} structure(s) above ground that have a negative layer, but no other "
                "sign of lying under it",
                name,
            )
        if not footprint.outline.is_valid:
            account.tally("repaired {} invalid outline(s)", name)
        return _Structure(footprint, area, top)
    return None


def _parts_by_building(standing: list[_Structure], parts: list[int]) -> dict[int, list[int]]:
    tree, found = shapely.STRtree([standing[i].area for i in parts]), {}
    for whole in sorted(set(range(len(standing))) - set(parts)):
        area = standing[whole].area
        near = (parts[i] for i in tree.query(area))
        inside = [
            i for i in near if standing[i].area.intersection(area).area > standing[i].area.area / 2
        ]
        if inside and not tags.is_canopy(standing[whole].footprint.tags):
            found[whole] = inside
    return found


def _solid(one: _Structure, settings: SceneSettings, account: Account) -> Solid:
    footprint, stated = one.footprint, one.stated_top
    name, lines = footprint.name, lines_of(footprint.outline)
    stated_base = heights.base(footprint.tags, settings)
    base, top = stated_base.metres if stated_base else 0.0, stated.metres if stated else None
    if tags.is_canopy(footprint.tags):
        account.tally("built {} open-sided roof(s) as slabs without walls", name, quiet=True)
        top = top if top and top > base else base + _SLAB_M if base else _CANOPY_M
        return Solid(one.area, base or max(top - _SLAB_M, top / 2), top)
    if not base and tags.is_bridge(footprint.tags):
        account.tally(
            f"raised {{}} bridge(s) without a min_height by a guessed {_CLEARANCE_M:g} m", name
        )
        base = _CLEARANCE_M
    if base:
        account.tally("began {} raised structure(s) above the ground", name, quiet=True)
    if top is None:
        top = max(settings.default_height_m, base + settings.level_height_m)
    elif top <= base:
        account.tally("counted {} height(s) that lay below their base from that base", name)
        top += base
    return Solid(shapely.GeometryCollection([one.area, *lines]) if lines else one.area, base, top)


def _around(whole: Solid, parts: list[Solid]) -> list[Solid]:
    """What is left of a building, whose parts replace it from their own base up."""
    parts = [part for part in parts if part.base < whole.top]
    if not parts:
        return [whole]
    area = shapely.union_all(polygons_of(whole.outline))
    covered = shapely.union_all([p for part in parts for p in polygons_of(part.outline)])
    rest = shapely.MultiPolygon(_without_slivers(area.difference(covered)))
    solids = [replace(whole, outline=rest)]
    described = rest.area < (1 - _DESCRIBED) * area.area
    if not (described and any(part.base <= whole.base for part in parts)):  # else it is an archway
        for part in sorted(parts, key=lambda part: part.base):
            beneath = shapely.MultiPolygon(_without_slivers(area.intersection(part.outline)))
            area = area.difference(beneath)
            if part.base > whole.base:
                solids.append(Solid(beneath, whole.base, part.base))
    return [solid for solid in solids if not solid.outline.is_empty]


def _without_slivers(area: Geometry) -> list[Geometry]:
    return [p for p in polygons_of(area) if p.area > _SLIVER_M * p.length]


def _report_heights(
    standing: list[_Structure], keys: set[str], settings: SceneSettings, account: Account
) -> None:
    tops = [one.stated_top for one in standing if one.stated_top]
    if fields := Counter(top.key for top in tops):
        account.say(f"took heights from {listing(f'{key} ({n:,})' for key, n in fields.items())}.")
    from_levels, unknown = sum(top.from_levels for top in tops), len(standing) - len(tops)
    if settings.height_unit == "levels":  # the user's own choice, and no guess of ours
        from_levels = 0
    if not from_levels + unknown:
        return
    written = [heights.unreadable(s.footprint.tags, settings) for s in standing if not s.stated_top]
    hints = f" Unreadable: {listing(filter(None, written), 3)}." if any(written) else ""
    if unknown and not settings.height_field and (likely := heights.likely_fields(keys)):
        hints += f" If {listing(likely, 3)} holds them, set scene.height_field and height_unit."
    account.warn(
        f"{from_levels + unknown} of {len(standing)} heights were guessed: {from_levels} from "
        f"levels of {settings.level_height_m:g} m (scene.level_height_m), {unknown} as "
        f"{settings.default_height_m:g} m (scene.default_height_m).{hints}"
    )
