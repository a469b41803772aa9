"""Radio materials, and what to do with those that Sionna would refuse."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from raysense._base.errors import InputError, listing, suggest
from raysense._scene.account import Account
from raysense._scene.tables import MaterialSettings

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

AT_1_GHZ = {
    "concrete": (5.24, 0.0462),
    "brick": (3.91, 0.0238),
    "plasterboard": (2.73, 0.0085),
    "ceiling_board": (1.48, 0.0011),
    "chipboard": (2.58, 0.0217),
    "plywood": (2.71, 0.33),
    "marble": (7.074, 0.0055),
    "vinyl_tile": (3.62, 0.0051),
    "carpet_tile": (2.08, 0.0009),
    "asphalt_concrete": (4.83, 0.0108),
    "metal": (1, 1e07),
    "very_dry_ground": (3, 0.00015),
    "medium_dry_ground": (15, 0.035),
    "wet_ground": (30, 0.15),
}
"""Relative permittivity and S/m of those that ITU defines from there up. A test holds them too."""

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

    @property
    def is_radio(self) -> bool:
        return bool(self.itu or self.relative_permittivity)


def itu_kind(name: str) -> str | None:
    """'concrete' for 'itu_concrete', also with Blender's '.002'; None for any other name."""
    match = re.fullmatch(r"itu[_-](\w+?)(?:[._]\d+)*", name.lower())
    return match[1] if match and match[1] in ITU_BANDS_GHZ else None


def resolve_materials(
    materials: tuple[Material, ...],
    chosen: Mapping[str, str | MaterialSettings],
    carrier: float,
    users: Callable[[int], list[str]],
    origin: object,
    account: Account,
) -> tuple[Material, ...]:
    """Apply `[scene.materials]`, then replace what is undefined at the carrier.

    `users` gives the names of the shapes that are made of a material.
    """
    changes = {name.removeprefix("mat-"): _change(name, chosen[name], origin) for name in chosen}
    names = [name for m in materials for name in (m.name, _without_suffix(m.name))]
    for name in sorted(changes.keys() - {"default", *names}):
        hint = suggest(name, dict.fromkeys(names))
        raise InputError(f"{origin}: scene.materials: the scene has no material '{name}'. {hint}")

    def mapped(material: Material) -> Material:
        change = changes.get(material.name) or changes.get(_without_suffix(material.name))
        change = change or (None if material.is_radio else changes.get("default"))
        return replace(material, **change) if change else material

    materials = tuple(map(mapped, materials))
    if unusable := not_radio(materials):
        shapes = [name for i, m in enumerate(materials) if not m.is_radio for name in users(i)]
        raise InputError(
            f"{origin}: these are not radio materials: {listing(unusable)} (on "
            f"{listing(shapes, 5)}). "
            f'Under [scene.materials], map each ("{unusable[0]}" = "brick") or set default = '
            '"concrete".'
        )
    return tuple(_defined_at(material, carrier / 1e9, origin, account) for material in materials)


def not_radio(materials: tuple[Material, ...]) -> list[str]:
    return sorted({material.name for material in materials if not material.is_radio})


def _without_suffix(name: str) -> str:
    return re.sub(r"(\.\d+)+$", "", name)


def _change(name: str, choice: str | MaterialSettings, origin: object) -> dict[str, Any]:
    """The fields of a `Material` that one entry of `[scene.materials]` sets."""
    change = {"itu": choice} if isinstance(choice, str) else choice.model_dump(exclude_none=True)
    if "relative_permittivity" in change:
        return {"itu": None, "conductivity": 0.0} | change
    if "itu" in change:
        stated = change["itu"]
        change["itu"] = change["itu"].lower().removeprefix("mat-").removeprefix("itu_")
        if change["itu"] not in ITU_BANDS_GHZ:
            raise InputError(
                f"{origin}: scene.materials.{name}: '{stated}' is no ITU material. "
                + suggest(change["itu"], ITU_BANDS_GHZ)
            )
    return change


def _defined_at(material: Material, ghz: float, origin: object, account: Account) -> Material:
    defined = [k for k, bands in ITU_BANDS_GHZ.items() if any(a <= ghz <= b for a, b in bands)]
    if material.itu is None or material.itu in defined:
        return material
    problem = f"ITU material {material.itu} ('{material.name}') is undefined at {ghz:g} GHz"
    fix = "Choose another, or state its constants, under [scene.materials]."
    if ghz < 1:
        kind = material.itu if material.itu in AT_1_GHZ else SUBSTITUTE
        permittivity, conductivity = AT_1_GHZ[kind]
        account.warn(
            f"{problem}; using {kind}'s constants at 1 GHz ({permittivity:g}, "
            f"{conductivity:g} S/m). {fix}"
        )
        return replace(
            material, itu=None, relative_permittivity=permittivity, conductivity=conductivity
        )
    if SUBSTITUTE not in defined:
        raise InputError(f"{origin}: {problem}, where ITU has {listing(defined) or 'none'}. {fix}")
    account.warn(f"{problem}; using {SUBSTITUTE}. {fix}")
    return replace(material, itu=SUBSTITUTE)
