"""`settings=` and `--set`: the caller's changes to what the files say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from raysense._base.errors import InputError, listing, warn
from raysense._io.settings import Settings, as_tables
from raysense._io.toml_text import parse_assignments
from raysense._model.settings import Setup
from raysense._scene.scenario import EVERY_TABLE, SITE_TABLES

SettingsLike: TypeAlias = Mapping[str, Any] | None


class _Tables(Setup):
    """A site's tables are checked when they are laid over a scenario's."""

    scene: Any = None
    receiver: Any = None
    transmitters: Any = None
    paths: Any = None


@dataclass(frozen=True)
class Changes:
    site: dict[str, Any]  # to a traced scenario's own tables
    setup: Setup

    def __bool__(self) -> bool:
        return bool(self.tables)

    @property
    def tables(self) -> dict[str, Any]:
        return self.site | self.setup.model_dump(exclude_unset=True)

    def no_site(self) -> InputError:
        return InputError(f"settings: {listing(self.site)} needs a traced scenario. Leave it out.")


def assignments(texts: Sequence[str] | None) -> SettingsLike:
    """The settings that `--set` options state."""
    return parse_assignments(texts) if texts else None


def changes_of(
    settings: SettingsLike,
    step: str,
    used: Sequence[str] = EVERY_TABLE,
    options: Mapping[str, object] | None = None,
) -> Changes:
    """Check the settings of a `step` that heeds the `used` tables or keys.

    `options` are its arguments that stand for settings, by dotted key; None is not given.
    """
    stated = _flat(_Tables.parse(as_tables({} if settings is None else settings), "settings"))
    if idle := [key for key in stated if not (key in used or key.split(".")[0] in used)]:
        warn(f"settings: {listing(idle)} has no effect on {step}.")
    for key, value in (options or {}).items():
        if value is not None:
            if key in stated and str(stated[key]) != str(value):
                raise InputError(
                    f"{key} has one value as an option, another as a setting. Give one."
                )
            stated[key] = value
    tables = as_tables({key: value for key, value in stated.items() if key not in idle})
    site = {name: tables.pop(name) for name in SITE_TABLES if name in tables}
    return Changes(site, Setup.parse(tables, "options"))


def _flat(tables: Settings) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, table in tables.model_dump(exclude_unset=True).items():
        is_table = isinstance(table, dict)
        flat |= (
            {f"{name}.{key}": item for key, item in table.items()} if is_table else {name: table}
        )
    return flat
