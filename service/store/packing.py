"""The one format of every stored value: a version, a checksum, a JSON header and plain arrays."""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import State

FORMAT_VERSION = 1

_MAGIC = b"GJ"
_PREFIX = struct.Struct("<2sHII")  # magic, version, CRC-32 of the rest, length of the header


class UnreadableValue(ValueError):
    """A stored value is damaged, or is in another format."""


@dataclass(frozen=True)
class Value:
    """A stored value, unpacked into its header's fields and its arrays."""

    fields: dict[str, Any]
    arrays: State


def pack(fields: Mapping[str, object], arrays: State | None = None) -> bytes:
    plain = {name: np.asarray(array) for name, array in (arrays or {}).items()}
    if any(array.dtype.hasobject for array in plain.values()):
        raise TypeError("an array of Python objects cannot be stored")
    header = json.dumps([fields, [(name, array.dtype.str, array.shape) for name, array in plain.items()]]).encode()
    body = b"".join([header, *(array.tobytes() for array in plain.values())])
    return _PREFIX.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(body), len(header)) + body


def unpack(data: bytes) -> Value:
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise UnreadableValue("it is not one of gridjac's values")
    _, version, checksum, offset = _PREFIX.unpack_from(data)
    if version != FORMAT_VERSION:
        raise UnreadableValue(f"it is in format {version}, and this gridjac reads format {FORMAT_VERSION}")
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum or offset > len(body):
        raise UnreadableValue("its checksum is wrong")
    try:
        fields, layout = json.loads(bytes(body[:offset]))
    except ValueError:
        raise UnreadableValue("its header is damaged") from None
    arrays: State = {}
    for name, dtype, shape in layout:
        arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return Value(fields, arrays)
