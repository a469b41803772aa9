"""Footprints from OpenStreetMap's ways and multipolygons.

GEOS assembles the rings. Libosmium's assembler would round every node to a centimetre, and drop
a whole building for one fault in it.
"""

from collections import Counter
from functools import reduce
from itertools import groupby

import shapely

from raysense._base.errors import listing
from raysense._scene.account import Account
from raysense._scene.maps import tags
from raysense._scene.maps.footprints import Footprint, Geometry, Tags, lines_of, polygon
from raysense._scene.maps.osm_files import Elements, Point, Relation

_CUT = "kept only the known walls, without a roof, of {} building(s) that the download cut"


def osm_footprints(elements: Elements, account: Account) -> list[Footprint]:
    account.tally(
        "merged {} repeated listing(s) of a way or relation", count=elements.repeated, quiet=True
    )
    account.tally("left out {} deleted way(s) or relation(s)", count=elements.deleted, quiet=True)
    found, rings, others = [], set[str](), Counter[str]()
    replaced = set[str]()  # buildings' ways that a relation stands for
    for number, relation in elements.relations.items():
        outer = {member.way for member in relation.members if member.role != "inner"}
        name, merged = _with_outer_ways_tags(f"relation_{number}", relation, outer, elements)
        if relation.tags.get("type") != "multipolygon" or not tags.is_built(merged):
            others[tags.other_feature(relation.tags) or "relations"] += 1
            continue
        rings |= {member.way for member in relation.members}
        replaced |= outer if not tags.is_part(merged) else set()
        outline = _assembled(name, relation, elements, account)
        found.append(Footprint(name, outline, merged, tags.sets_origin(merged)))
    for number, way in elements.ways.items():
        name = str(way.tags.get("name") or f"way_{number}")
        if number in replaced and tags.word(way.tags, "building"):
            account.tally("built {} way(s) as the multipolygon that they bound", name, quiet=True)
        elif tags.is_built(way.tags):
            outline = polygon(way.points) if all(way.points) else _stretches(way.points)
            if lines_of(outline):
                account.tally(_CUT, name)
            found.append(Footprint(name, outline, way.tags, tags.sets_origin(way.tags)))
        elif number not in rings:
            others[tags.other_feature(way.tags) or "other ways"] += 1
    if others:
        kinds = listing(f"{kind} {count:,}" for kind, count in others.most_common())
        account.say(
            f"left out {others.total():,} way(s) and relation(s) that are no buildings: {kinds}."
        )
    return found


def _with_outer_ways_tags(
    name: str, relation: Relation, outer: set[str], elements: Elements
) -> tuple[str, Tags]:
    """Older mapping puts a building's tags on its one outer way, and not on the relation."""
    own, name = relation.tags, str(relation.tags.get("name") or name)
    way = elements.ways.get(min(outer)) if len(outer) == 1 else None
    if way is None or not tags.word(way.tags, "building") or tags.is_part(own):
        return name, own
    if tags.is_building(own):
        return name, way.tags | own
    if tags.other_feature(own):
        return name, own
    return str(way.tags.get("name") or f"way_{min(outer)}"), way.tags | own


def _assembled(name: str, relation: Relation, elements: Elements, account: Account) -> Geometry:
    """The area inside an odd number of rings. Rings of one role may touch, or share a way."""
    lines: dict[bool, list[Geometry]] = {False: [], True: []}  # by whether they are inner
    whole = {False: True, True: True}
    for member in relation.members:
        way = elements.ways.get(member.way)
        points = member.points or (way.points if way else [])
        lines[member.role == "inner"] += lines_of(_stretches(points))
        whole[member.role == "inner"] &= bool(points) and all(points)
    edges = {inner: shapely.union_all(of_role) for inner, of_role in lines.items()}
    rings, loose = {}, {}
    for inner, of_role in edges.items():
        faces, cuts, dangles, _ = shapely.polygonize_full(shapely.get_parts(of_role))
        rings[inner] = [shapely.Polygon(face.exterior) for face in faces.geoms]
        loose[inner] = [*cuts.geoms, *dangles.geoms]
    shell = shapely.union_all(rings[False])
    holes = [ring for ring in rings[True] if shell.contains(ring.representative_point())]
    area = reduce(shapely.symmetric_difference, [*rings[False], *holes], shapely.Polygon())
    # Walls are numbered by the order of an outline's corners, and stored names rest on this one.
    built = shapely.build_area(shapely.union_all([*lines[False], *lines[True]]))
    area = built if not built.is_empty and built.equals(area) else area
    walls = [
        *loose[False],
        *(shapely.LineString(r.exterior) for r in rings[True] if r not in holes),
    ]
    if walls:
        account.tally(_CUT, name)
        walls += loose[True]
    elif not area.is_empty and (loose[True] or not whole[True]):
        account.tally("filled a courtyard in {} building(s), since the file lacks its ring", name)
    elif not area.is_empty and not whole[False]:
        account.tally("left out a wing of {} building(s), since the file lacks its ring", name)
    return shapely.GeometryCollection([area, *walls]) if walls else area


def _stretches(points: list[Point]) -> Geometry:
    """The lines between the nodes that are known."""
    runs = [list(run) for known, run in groupby(points, key=bool) if known]
    return shapely.MultiLineString([run for run in runs if len(run) > 1])
