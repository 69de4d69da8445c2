"""The XML documents of a CGMES model, out of a file, a folder or a zip archive."""

import codecs
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from pmu_adapters.errors import InputError
from pmu_adapters.text import decoded

HEAD_BYTES = 1 << 14
MOST_BYTES = 256 << 20  # unpacked, of all the documents together
MOST_FILES = 200
MOST_NESTED = 2  # a model is often a zip of one zip for each profile

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError)

Opener = Callable[[], IO[bytes]]


def is_cim(head: bytes) -> bool:
    text = decoded(io.BytesIO(head[:HEAD_BYTES])).read()
    return text.lstrip().startswith("<") and "iec.ch/TC57" in text


def holds_cim(path: Path) -> bool:
    with suppress(InputError, *_DAMAGE):
        for _, opener in _Walk().files(path):
            with opener() as file:
                if is_cim(file.read(HEAD_BYTES)):
                    return True
    return False


def cim_documents(path: Path) -> dict[str, str]:
    """Each document's text by its file name. Other files are passed over."""
    walk = _Walk()
    documents: dict[str, str] = {}
    try:
        for name, opener in walk.files(path):
            if is_cim(data := walk.read(opener)):
                text = decoded(io.BytesIO(data), _declared_encoding(data)).read().rstrip("\0\x1a")
                documents[name if name not in documents else f"{len(documents)}-{name}"] = text
    except _DAMAGE as error:
        raise InputError(f"{path}: the archive is damaged or has a password ({error})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return documents


def _declared_encoding(data: bytes) -> str | None:
    """A code page that the XML declares. Unicode is left to detection, since editors convert without declaring."""
    declared = re.match(rb"<\?xml[^>]*encoding=.((?:iso|windows|cp|koi|gb|shift|euc|big)[\w-]*)", data, re.IGNORECASE)
    with suppress(LookupError):
        return codecs.lookup(declared[1].decode()).name if declared else None
    return None


class _Walk:
    """A walk through a model's files and archives, which counts what it reads against the limits."""

    def __init__(self) -> None:
        self._bytes = self._files = 0

    def read(self, opener: Opener) -> bytes:
        with opener() as file:
            data = file.read(MOST_BYTES - self._bytes + 1)
        self._bytes += len(data)
        if self._bytes > MOST_BYTES:
            raise InputError(f"the model is larger than the limit of {MOST_BYTES >> 20} MB, unpacked")
        return data

    def files(self, path: Path) -> Iterator[tuple[str, Opener]]:
        for file in sorted(filter(_may_hold_xml, path.iterdir())) if path.is_dir() else [path]:
            if zipfile.is_zipfile(file):
                yield from self._members(file, depth=1)
            elif file.is_file():
                yield self._counted(file.name), partial(_open, file)

    def _members(self, source: Path | IO[bytes], depth: int) -> Iterator[tuple[str, Opener]]:
        with zipfile.ZipFile(source) as archive:
            for member in archive.infolist():
                inner, opener = PurePosixPath(member.filename), partial(archive.open, member)
                if _may_hold_xml(inner):
                    name = self._counted(inner.name)
                    if inner.suffix.lower() != ".zip":
                        yield name, opener
                    elif depth < MOST_NESTED:
                        yield from self._members(io.BytesIO(self.read(opener)), depth + 1)

    def _counted(self, name: str) -> str:
        self._files += 1
        if self._files > MOST_FILES:
            raise InputError(f"the model has more than the limit of {MOST_FILES} files")
        return name


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _may_hold_xml(path: Path | PurePosixPath) -> bool:
    return path.suffix.lower() in (".xml", ".rdf", ".zip") and not path.name.startswith(".")
