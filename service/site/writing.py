"""Writes site files."""

import json
import re
from collections.abc import Mapping

from service.site.model import FORMAT_VERSION


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's strings, numbers and booleans are TOML's, but for the one control character that JSON lets through.
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")


def toml_pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else toml_value(key)} = {toml_value(value)}"


def site_toml(keys: Mapping[str, object]) -> str:
    """The text of a site file, from its keys as `tomllib` would read them."""
    top, tables = [toml_pair("version", FORMAT_VERSION)], []
    for name, value in keys.items():
        if isinstance(value, Mapping):
            tables.append(toml_table(f"[{name}]", value))
        elif isinstance(value, list):
            tables += [toml_table(f"[[{name}]]", table) for table in value]
        elif name != "version":
            top.append(toml_pair(name, value))
    return "\n\n".join(["\n".join(top), *tables]) + "\n"


def toml_table(header: str, keys: Mapping[str, object]) -> str:
    return "\n".join([header, *(toml_pair(key, value) for key, value in keys.items())])
