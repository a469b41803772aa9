"""Radio materials, and what to do with those that Sionna would refuse."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from raysense._errors import InputError, listing, suggest, warn

ITU_BANDS_GHZ: dict[str, tuple[tuple[float, float], ...]] = {
    "vacuum": ((0.001, 100),),
    "concrete": ((1, 100), (110, 330)),
    "brick": ((1, 40), (110, 330)),
    "plasterboard": ((1, 400),),
    "wood": ((0.001, 400),),
    "glass": ((0.1, 450),),
    "clear_acrylic": ((110, 330),),
    "ceiling_board": ((1, 450),),
    "chipboard": ((1, 200),),
    "plywood": ((1, 40), (100, 400)),
    "marble": ((1, 60), (100, 400)),
    "floorboard": ((50, 450),),
    "vinyl_tile": ((1, 40),),
    "carpet_tile": ((1, 40),),
    "asphalt_concrete": ((1, 40),),
    "metal": ((1, 100),),
    "very_dry_ground": ((1, 10),),
    "medium_dry_ground": ((1, 10),),
    "wet_ground": ((1, 10),),
}
"""Where Sionna defines each material of ITU-R P.2040. A test holds this to Sionna's table."""

SUBSTITUTE = "concrete"
NO_MATERIAL = "(no material)"


@dataclass(frozen=True)
class Material:
    """An ITU material if `itu` is set, else one with its own constants, else no radio material."""

    name: str
    itu: str | None = None
    relative_permittivity: float | None = None
    conductivity: float = 0.0  # S/m
    thickness: float = 0.1  # m; Sionna's default
    scattering_coefficient: float = 0.0
    xpd_coefficient: float = 0.0


def itu_kind(name: str) -> str | None:
    """'concrete' for 'itu_concrete', also with Blender's '.002'; None for any other name."""
    match = re.fullmatch(r"itu[_-](\w+?)(?:[._]\d+)*", name.lower())
    return match[1] if match and match[1] in ITU_BANDS_GHZ else None


def resolve_materials(
    materials: tuple[Material, ...], chosen: Mapping[str, str], carrier: float, origin: object
) -> tuple[Material, ...]:
    """Apply `[scene.materials]`, then replace what is undefined at the carrier."""
    kinds = {name.removeprefix("mat-"): _chosen_kind(name, chosen, origin) for name in chosen}
    names = [name for m in materials for name in (m.name, _without_suffix(m.name))]
    for name in sorted(kinds.keys() - {"default", *names}):
        hint = suggest(name, dict.fromkeys(names))
        raise InputError(f"{origin}: scene.materials: the scene has no material '{name}'. {hint}")

    def mapped(material: Material) -> Material:
        is_radio = material.itu or material.relative_permittivity
        kind = kinds.get(material.name) or kinds.get(_without_suffix(material.name))
        kind = kind or (None if is_radio else kinds.get("default"))
        return replace(material, itu=kind) if kind else material

    materials = tuple(map(mapped, materials))
    if unusable := not_radio(materials):
        raise InputError(
            f"{origin}: these are not radio materials: {listing(unusable)}. Under "
            f'[scene.materials], map each ("{unusable[0]}" = "brick") or set default = "concrete".'
        )
    return tuple(_defined_at(material, carrier / 1e9, origin) for material in materials)


def not_radio(materials: tuple[Material, ...]) -> list[str]:
    return sorted({m.name for m in materials if not (m.itu or m.relative_permittivity)})


def _without_suffix(name: str) -> str:
    return re.sub(r"(\.\d+)+$", "", name)


def _chosen_kind(name: str, chosen: Mapping[str, str], origin: object) -> str:
    kind = chosen[name].lower().removeprefix("mat-").removeprefix("itu_")
    if kind not in ITU_BANDS_GHZ:
        raise InputError(
            f"{origin}: scene.materials.{name}: '{chosen[name]}' is no ITU material. "
            + suggest(kind, ITU_BANDS_GHZ)
        )
    return kind


def _defined_at(material: Material, ghz: float, origin: object) -> Material:
    defined = [k for k, bands in ITU_BANDS_GHZ.items() if any(a <= ghz <= b for a, b in bands)]
    if material.itu is None or material.itu in defined:
        return material
    problem = (
        f"{origin}: ITU material {material.itu} ('{material.name}') is undefined at {ghz:g} GHz"
    )
    if SUBSTITUTE not in defined:
        raise InputError(
            f"{problem}. Change radio.carrier_hz, or map it under [scene.materials] to one that "
            f"is defined there ({listing(defined) or 'none is'})."
        )
    warn(f"{problem}; using {SUBSTITUTE}. Choose another under [scene.materials].")
    return replace(material, itu=SUBSTITUTE)
