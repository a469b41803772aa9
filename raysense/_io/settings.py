"""Settings files: TOML in, frozen and checked values out."""

import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from raysense import _limits
from raysense._errors import InputError, suggest
from raysense._io.text import read_text


class Settings(BaseModel):
    """A table of a settings file. Unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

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
            raise InputError("\n".join(f"{origin}: {line}" for line in lines[:8])) from None

    def updated(self, changes: Self) -> Self:
        """These settings with those that `changes` states explicitly."""
        return self.model_copy(
            update={key: getattr(changes, key) for key in changes.model_fields_set}
        )


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _limits.SETTINGS_BYTES).replace("\xa0", " ")
    # "meshes\new.xml" is a Windows path, not a line break.
    text = re.sub(
        r'(?i)"[^"\n]*\\[^"\n]*\.(xml|osm|json|geojson|csv|toml)"',
        lambda name: re.sub(r"\\+(?![uU][0-9a-fA-F]{4})", "/", name[0]),
        text,
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        raise InputError(f"{path}: not valid TOML: {error}: {line!r}. {_toml_hint(line)}") from None


def _toml_hint(line: str) -> str:
    if re.search("[“”‘’]", line):
        return 'Use straight quotes (").'
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point."
    if re.search(r"\d ?(°|[a-zA-Z]+\s*$)", line):
        return "Give the bare number: the key carries the unit."
    return 'Write key = value, with text in "quotes" and lists in [brackets].'


def _stands_alone(fault: Any, faults: list[Any]) -> bool:
    """False for a list that is short only because one of its items was refused."""
    depth = len(fault["loc"])
    return not any(len(f["loc"]) > depth and f["loc"][:depth] == fault["loc"] for f in faults)


def _table_type(annotation: Any) -> type[Settings] | None:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(_table_type, typing.get_args(annotation))), None)


def _fold_keys(model: type[Settings] | None, value: Any) -> Any:
    """Accept keys in any letter case."""
    if model is not None and isinstance(value, list):
        return [_fold_keys(model, item) for item in value]
    if model is None or not isinstance(value, Mapping):
        return value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        field = model.model_fields.get(key.lower())
        name = key.lower() if field and key.lower() not in {*value, *folded} else key
        folded[name] = _fold_keys(_table_type(field.annotation) if field else None, item)
    return folded


def _explain(model: type[Settings], fault: Any) -> str:
    keys = [part for part in fault["loc"] if isinstance(part, str)]
    field = ".".join(keys)
    if fault["type"] == "extra_forbidden":
        for key in keys[:-1]:
            model = _table_type(model.model_fields[key].annotation) or model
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
