"""Mitsuba's <bsdf> tags as radio materials."""

from xml.etree.ElementTree import Element

import numpy as np

from raysense._base.errors import suggest
from raysense._scene.account import Account
from raysense._scene.materials import ITU_BANDS_GHZ, Material, itu_kind
from raysense._scene.mitsuba.document import Document, value_of

_RANGES = {
    "relative_permittivity": (1, np.inf),
    "conductivity": (0, np.inf),
    "thickness": (0, np.inf),
    "scattering_coefficient": (0, 1),
    "xpd_coefficient": (0, 1),
}
_OTHER_KEYS = ("type", "color", "reflectance", "base_color")
_ELECTRIC = ("relative_permittivity", "conductivity")
_DIFFUSE = ("scattering_coefficient", "xpd_coefficient")


def read_material(node: Element, document: Document, account: Account) -> Material:
    name, plugin = (node.get("id") or node.get("type", "")).removeprefix("mat-"), node.get("type")
    is_radio = plugin in ("radio-material", "itu-radio-material")
    constants = _constants(node, name, document)
    # Stock Sionna takes any material with such a name for ITU's, and keeps only its thickness.
    stock_rewrites = name.startswith(("itu_", "itu-"))
    for key in (child.get("name", "") for child in node if is_radio):
        if key not in (*_RANGES, *_OTHER_KEYS):
            problem = f"a radio material has no '{key}'. {suggest(key, _RANGES)}"
            if not stock_rewrites:
                raise document.error(name, problem)
            account.warn(f"'{name}': {problem}")
    if stock_rewrites and any(constants.get(key) for key in _DIFFUSE):
        template = (
            "kept the scattering of {} material(s), which stock Sionna drops for an itu_ name"
        )
        account.tally(template, name)

    has_own = any(key in constants for key in _ELECTRIC)
    if plugin == "radio-material" and (has_own or not (itu_kind(name) or value_of(node, "type"))):
        if stock_rewrites:
            template = (
                "kept the constants of {} material(s), which stock Sionna drops for an itu_ name"
            )
            account.tally(template, name)
        if constants.get("relative_permittivity", 1) == 1 and not constants.get("conductivity"):
            account.tally(
                "found {} material(s) with the constants of a vacuum, which reflect nothing", name
            )
        return Material(name, None, **{"relative_permittivity": 1.0, **constants})

    stated = value_of(node, "type")
    if stated is not None and stated not in ITU_BANDS_GHZ and (is_radio or stock_rewrites):
        raise document.error(
            name, f"'{stated}' is no ITU material. {suggest(stated, ITU_BANDS_GHZ)}"
        )
    kind = stated if stated in ITU_BANDS_GHZ else itu_kind(name)
    if kind and has_own:
        account.tally("took ITU's constants in place of those stated for {} ITU material(s)", name)
    return Material(name, kind, **constants)


def _constants(node: Element, name: str, document: Document) -> dict[str, float]:
    constants = {}
    for key, (low, high) in _RANGES.items():
        if (text := value_of(node, key)) is not None:
            constants[key] = float(document.numbers(text, name, (1,))[0])
            if not low <= constants[key] <= high:
                raise document.error(name, f"{key} is {text}. Give a value in [{low}, {high}].")
    return constants
