"""Reads a site file, and says where it is wrong in words that never quote a secret."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pmu_adapters.text import did_you_mean, read_text
from service.errors import UsageError
from service.site.grid.keys import Location, SiteMistake
from service.site.model import Site, TableKeys

MAX_SITE_BYTES = 32 << 20
_TOML_HINTS = {
    "[“”‘’„]": "use straight quotes",  # noqa: RUF001
    "[\u00a0\u200b\ufeff]": "the line holds a no-break or zero-width space; type it again",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r'=\s*"[^"]*\\': "put a path with backslashes in 'single quotes'",
    r"=\s*[A-Za-z]": 'put text in "quotes"',
}


Keys = TypeVar("Keys", bound=TableKeys)


def load_site(path: Path) -> Site:
    """Raises a UsageError that names the line, the key and the cause."""
    return _load(path, Site)


def load_table_keys(path: Path) -> TableKeys:
    """The `[[table]]`s alone, from a site file that may have nothing else yet."""
    return _load(path, TableKeys)


def _load(path: Path, model: type[Keys]) -> Keys:
    text = read_text(path, MAX_SITE_BYTES)
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise UsageError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise UsageError(f"{path}: not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    try:
        others = set(_key_names(Site)) - set(_key_names(model))
        return model.model_validate({key: keys[key] for key in keys if key not in others}, context=path.parent)
    except ValidationError as error:
        raise UsageError(_explain(error, path, text, keys)) from None


def _toml_hint(text: str, complaint: str) -> str:
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    return next((f"; {hint}" for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line[:500])), "")


def _explain(error: ValidationError, path: Path, text: str, keys: Mapping[str, object]) -> str:
    # A mistyped key also shows as a missing one, and the mistyping is the cause.
    first = min(error.errors(include_input=False, include_url=False), key=lambda e: e["type"] != "extra_forbidden")
    cause = first.get("ctx", {}).get("error")
    location = cause.location if isinstance(cause, SiteMistake) else first["loc"]
    line = _line_of(location, text)
    if first["type"] in ("extra_forbidden", "missing") and isinstance(location[-1], str):
        location = location[:-1]
    where = [f"{path}, line {line}" if line else str(path), _place(location, keys)]
    return ": ".join(filter(None, [*where, str(cause) if cause else _complaint(first)]))


def _complaint(error: ErrorDetails) -> str:
    *table, key = error["loc"]
    if error["type"] == "extra_forbidden":
        known = _keys_at(tuple(table))
        return f"unknown key {key!r}" + (did_you_mean(str(key), known) or f"; the keys here are {', '.join(known)}")
    if error["type"] == "missing":
        return f"the key {key!r} is missing" if isinstance(key, str) else "the list is too short"
    shapes = {"model_type": "a table", "dict_type": "a table", "tuple_type": "a list", "list_type": "a list of tables"}
    if shape := shapes.get(error["type"]):
        return f"should be {shape}"
    return re.sub(r"^(Input|Value|String|Tuple) ", "", error["msg"]).replace(" after validation", "")


def _keys_at(location: Location) -> list[str]:
    model: type[BaseModel] = Site
    for step in location:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if step in fields:
            model = next(_models_in(fields[str(step)].annotation), model)
    return _key_names(model)


def _key_names(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _place(location: Location, keys: Mapping[str, object]) -> str:
    """("bus", 3, "voltage", "ratio") as: bus '4', voltage.ratio."""
    # Pydantic adds the branch of a union that it tried, such as "constrained-int".
    names = [step for step in location if isinstance(step, str) and step not in ("constrained-int", "str")]
    if len(location) < 2 or not isinstance(index := location[1], int):
        return ".".join(names)
    tables = keys.get(names[0])
    table = tables[index] if isinstance(tables, list) else tables
    label = repr(str(table["id"])[:60]) if isinstance(table, dict) and "id" in table else f"number {index + 1}"
    return ", ".join(filter(None, [f"{names[0]} {label}", ".".join(names[1:])]))


def _line_of(location: Location, text: str) -> int | None:
    """The line of the key, or else of its table's header. TOML parsers keep no positions."""
    if not location:
        return None
    index = location[1] if len(location) > 1 and isinstance(location[1], int) else 0
    table, *keys = (re.escape(step) for step in location if isinstance(step, str))
    headers = list(re.finditer(rf"(?m)^[ \t]*(\[\[?[ \t]*{table}[ \t]*\]|{table}[ \t]*=)", text))
    if index >= len(headers):
        return None
    start = headers[index].start()
    following = re.compile(rf"(?m)^[ \t]*\[(?!\[?{table}\.)").search(text, headers[index].end())
    for key in keys:
        found = re.compile(rf"(?m)^[^#\n]*(?<![\w-]){key}[\"']?[ \t]*[=.\]]").search(
            text, start, following.start() if following else len(text)
        )
        start = found.start() if found else start
    return text.count("\n", 0, start) + 1
