"""Tables of settings as frozen, checked values, with errors that say what to change."""

import re
import typing
from collections.abc import Mapping
from itertools import permutations
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from raysense._base.errors import InputError, suggest, wrong_type

_FREE_KEYS = ("materials",)  # tables whose keys are users' names, which may hold dots


class Settings(BaseModel):
    """A table of a settings file. Unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    _RIVALS: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Groups of keys that say one thing in different ways. A change to one drops the others."""

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        wanted = cls.model_fields[info.field_name or ""].annotation
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, bool) for item in items) and wanted not in (bool, bool | None):
            raise ValueError("true or false does not fit here. Give a value")
        return value

    @classmethod
    def parse(cls, values: Mapping[str, Any], origin: object) -> Self:
        """Check `values`; errors name `origin` and every field at fault."""
        try:
            return cls.model_validate(_fold_keys(cls, values))
        except ValidationError as error:
            faults = error.errors()
            misspelt = {f["loc"][:-1] for f in faults if f["type"] == "extra_forbidden"}
            lines = [
                _explain(cls, fault)
                for fault in faults
                if fault["type"] not in ("missing", "too_short") or _stands_alone(fault, faults)
                if fault["type"] != "missing" or fault["loc"][:-1] not in misspelt
            ]
            raise InputError(
                "\n".join(f"{origin}: {line}" for line in [*dict.fromkeys(lines)][:8])
            ) from None

    def updated(self, changes: Mapping[str, Any] | Self) -> Self:
        """A checked copy, with `changes` laid over these settings table by table."""
        stated = (
            changes.model_dump(exclude_unset=True) if isinstance(changes, Settings) else changes
        )
        return self.parse(self._merged(as_tables(stated)), "settings")

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As `updated`. Pydantic's own would take any key and any value without a word."""
        return self.updated(update) if update else super().model_copy(deep=deep)

    def _merged(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        changes = _fold_keys(type(self), changes)
        values = {key: getattr(self, key) for key in self.model_fields_set}
        for chosen, displaced in permutations(self._RIVALS, 2):
            if any(changes.get(key) is not None for key in chosen):
                values = {key: value for key, value in values.items() if key not in displaced}
        for key, change in changes.items():
            table = getattr(self, key) if key in type(self).model_fields else None
            if isinstance(change, Mapping) and isinstance(table, Settings):
                change = table._merged(change)
            elif isinstance(change, Mapping) and isinstance(table, dict):
                change = table | dict(change)
            values[key] = change
        return values


def as_tables(values: object, name: str = "settings") -> dict[str, Any]:
    """Nested tables of plain values, from a mapping that may have dotted keys and NumPy values."""
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise wrong_type(name, values, 'tables of settings, such as {"radio": {"positions": 32}}')
    tables: dict[str, Any] = {}
    for dotted, value in values.items():
        key, *rest = dotted.split(".", 1)
        if key.lower() in _FREE_KEYS and rest:  # the last part may be one of a material's constants
            named, _, constant = rest[0].rpartition(".")
            if named and constant.isidentifier():
                earlier = tables.get(key, {}).get(named)
                rest = [named]
                value = {**(earlier if isinstance(earlier, dict) else {}), constant: value}
        value = {rest[0]: value} if rest else value
        if isinstance(value, Mapping):
            earlier = tables.get(key)
            value = {**(earlier if isinstance(earlier, dict) else {}), **value}
            value = value if key.lower() in _FREE_KEYS else as_tables(value, name)
        tables[key] = value.tolist() if hasattr(value, "tolist") else value
    return tables


def _stands_alone(fault: Any, faults: list[Any]) -> bool:
    """False for a list that is short only because one of its items was refused."""
    depth = len(fault["loc"])
    return not any(len(f["loc"]) > depth and f["loc"][:depth] == fault["loc"] for f in faults)


def _table_type(annotation: Any) -> type[Settings] | None:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    if typing.get_origin(annotation) is dict:  # its keys are the user's own names
        return None
    return next(filter(None, map(_table_type, typing.get_args(annotation))), None)


def _choices(annotation: Any) -> list[str]:
    """The words of the `Literal`s in a type."""
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return [part for part in parts if isinstance(part, str)]
    return [word for part in parts for word in _choices(part)]


def _fold_keys(model: type[Settings] | None, value: Any) -> Any:
    """Accept keys, and words that are chosen from a list, in any letter case."""
    if model is not None and isinstance(value, list):
        return [_fold_keys(model, item) for item in value]
    if model is None or not isinstance(value, Mapping):
        return value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        key = str(key)
        field = model.model_fields.get(key.lower())
        name = key.lower() if field and key.lower() not in {*value, *folded} else key
        if field and isinstance(item, str):
            item = {one.lower(): one for one in _choices(field.annotation)}.get(item.lower(), item)
        folded[name] = _fold_keys(_table_type(field.annotation) if field else None, item)
    return folded


def _explain(model: type[Settings], fault: Any) -> str:
    keys = [part for part in fault["loc"] if isinstance(part, str)]
    field = ".".join(keys)
    if fault["type"] == "extra_forbidden":
        for key in keys[:-1]:
            model = _table_type(model.model_fields[key].annotation) or model
        for name, info in model.model_fields.items():
            if (table := _table_type(info.annotation)) and keys[-1] in table.model_fields:
                return f"unknown key '{field}'. Did you mean '{name}.{keys[-1]}'?"
        return f"unknown key '{field}'. {suggest(keys[-1], model.model_fields)}"
    if fault["type"] == "missing":
        short = isinstance(fault["loc"][-1], int)
        return (
            f"{field} has too few values. Add the rest."
            if short
            else f"{field} is missing. Add it."
        )
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
        return f"{field + ': ' if field else ''}{problem}{'' if problem[-1] in '.?' else '.'}"
    if fault["type"] == "model_type":
        return f"{field} must be a table. Write [{field}] with its keys below."
    if fault["type"] == "literal_error":
        choices = re.findall("'(.*?)'", fault["ctx"]["expected"])
        return f"{field}: unknown value {fault['input']!r}. {suggest(str(fault['input']), choices)}"
    rule = re.sub("[Tt]uple", "list", fault["msg"]).replace("Input should", "it must")
    return f"{field} is {repr(fault['input'])[:60]}, but {rule.replace(' after validation', '')}."
