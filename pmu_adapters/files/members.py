"""The plain files that a path stands for: itself, what a gzip or zip file holds, or a workbook's sheets as text."""

import gzip
import json
import lzma
import re
import shutil
import subprocess
import sys
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp

from pmu_adapters.errors import InputError
from pmu_adapters.files.formats import head_of
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.text import did_you_mean, printable

MAX_FILE_BYTES = 1 << 40
MAX_UNPACKED_BYTES = 8 << 30
MAX_WORKBOOK_BYTES = 512 << 20  # unpacked
MAX_MEMBERS = 1000
MAX_RATIO = 250  # recordings shrink 3 to 50 times, and a run of one byte 1,000 times
_ANY_RATIO_BYTES = 32 << 20
_GZIP, _ZIP, _OLD_WORKBOOK = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError)

OptionsOf = Callable[[Path], TableOptions]


class _Scratch:
    """A temporary folder that lasts as long as anything refers to it."""

    def __init__(self) -> None:
        self.path = Path(mkdtemp(prefix="gridjac-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True)
class Member:
    """One plain file to read, which may have come out of an archive or a workbook."""

    path: Path  # on disk
    name: str  # for messages, such as export.zip/north.csv
    title: str  # of the file or sheet alone, with no ending
    options: TableOptions
    is_sheet: bool = False
    is_named: bool = True  # by the user; otherwise it is one of several in an archive or a workbook
    scratch: _Scratch | None = None


def members_of(path: Path, options_of: OptionsOf) -> list[Member]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is a folder, a pipe or a device; name the recordings themselves")
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 40} TB")
    try:
        return list(_Unpacker(size, options_of).open(Member(path, str(path), path.stem, options_of(path))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: it is damaged or cut short: {error}") from None


class _Unpacker:
    """An unpacker of one file. All that comes out of it counts against one limit."""

    def __init__(self, size: int, options_of: OptionsOf) -> None:
        self._options_of = options_of
        self._limit = min(max(MAX_RATIO * size, _ANY_RATIO_BYTES), MAX_UNPACKED_BYTES)
        self._unpacked = 0
        self._scratch: _Scratch | None = None

    def open(self, member: Member, may_be_archive: bool = True) -> Iterator[Member]:
        if head_of(member.path).startswith(_GZIP):
            member = self._gunzip(member)
        head = head_of(member.path)
        if head.startswith(_OLD_WORKBOOK):
            yield from self._sheets(member, member.path.stat().st_size)
        elif head.startswith(_ZIP):
            with zipfile.ZipFile(member.path) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    yield from self._sheets(member, size)
                elif may_be_archive:
                    self._count(size)
                    yield from self._unzip(member, archive)
                else:
                    yield member
        else:
            yield member

    def _count(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > self._limit:
            limit = f"{MAX_UNPACKED_BYTES >> 30} GB, or {MAX_RATIO} times its size"
            raise InputError(f"it unpacks to more than the limit of {limit}; unpack it yourself")

    def _new_folder(self) -> Path:
        self._scratch = self._scratch or _Scratch()
        return Path(mkdtemp(dir=self._scratch.path))

    def _within(self, outer: Member, path: Path, name: str) -> Member:
        """A `[[table]]` whose pattern is for the inner file comes before that of the outer one."""
        own = self._options_of(path)
        options = outer.options if own.files == "*" else own
        return replace(outer, path=path, name=name, title=path.stem, options=options, scratch=self._scratch)

    def _gunzip(self, member: Member) -> Member:
        packed = member.path
        target = self._new_folder() / (packed.stem if packed.suffix.lower() in (".gz", ".gzip") else packed.name)
        self._inflate(packed, target)
        if ending := {".cfg": ".dat", ".dat": ".cfg"}.get(target.suffix.lower()):  # COMTRADE's other file
            other = target.with_suffix(ending.upper() if target.suffix.isupper() else ending)
            if (beside := packed.with_name(other.name)).is_file():
                shutil.copyfile(beside, other)
            elif (beside := packed.with_name(other.name + packed.suffix)).is_file():
                self._inflate(beside, other)
        return self._within(member, target, member.name)

    def _inflate(self, packed: Path, target: Path) -> None:
        with gzip.open(packed) as source, target.open("wb") as file:
            while data := source.read(1 << 20):
                self._count(len(data))
                file.write(data)

    def _unzip(self, outer: Member, archive: zipfile.ZipFile) -> Iterator[Member]:
        names = {entry: PurePosixPath(printable(entry.filename).replace("\\", "/")) for entry in archive.infolist()}
        entries = [entry for entry, name in names.items() if not entry.is_dir() and name.name[:1] not in ("", ".")]
        if not 0 < len(entries) <= MAX_MEMBERS:
            raise InputError(
                f"it holds {len(entries):,} files, and the limit is {MAX_MEMBERS:,}" if entries else "it holds no file"
            )
        folders = {parent: self._new_folder() for parent in {names[entry].parent for entry in entries}}
        members: dict[Path, Member] = {}
        for entry in entries:
            name = names[entry]
            # Only the last part of a name reaches the disk, so no entry can choose where it is written.
            target = folders[name.parent] / re.sub(r'[<>:"|?*]', "_", name.name[-60:])
            if target in members:
                target = self._new_folder() / target.name
            _extract(archive, entry, target)
            members[target] = self._within(outer, target, f"{outer.name}/{name}")
        configured = {path.with_suffix("") for path in members if path.suffix.lower() == ".cfg"}
        own = [
            member
            for path, member in members.items()
            if path.suffix.lower() not in (".dat", ".hdr", ".inf") or path.with_suffix("") not in configured
        ]
        for member in own:
            yield from self.open(replace(member, is_named=len(own) == 1), may_be_archive=False)

    def _sheets(self, book: Member, size: int) -> Iterator[Member]:
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(f"the workbook is larger than the limit of {MAX_WORKBOOK_BYTES >> 20} MB; save it as CSV")
        folder, wanted = self._new_folder(), book.options.sheet
        words = [sys.executable, "-P", str(Path(__file__).with_name("workbook.py")), str(book.path.resolve())]
        done = subprocess.run([*words, str(folder), wanted or ""], capture_output=True, check=False)
        if done.returncode:
            raise InputError("the workbook is damaged, or has more cells than the limit; save the sheet as CSV")
        answer = json.loads(done.stdout)
        if "error" in answer:
            raise InputError(f"the workbook cannot be read: {printable(answer['error'])}")
        if wanted and wanted not in answer["names"]:
            raise InputError(
                f"sheet in [[table]] is {wanted!r}, and there is none{did_you_mean(wanted, answer['names'])}"
            )
        if not (sheets := answer["written"]):
            raise InputError("no sheet holds a table of numbers")
        options = book.options.model_copy(update={"encoding": "utf-8", "separator": "\t"})
        for file, sheet in sheets.items():
            alone = len(sheets) == 1
            name, title = (book.name, book.title) if alone else (f"{book.name}/{printable(sheet)}", printable(sheet))
            yield Member(folder / file, name, title, options, True, book.is_named and alone, self._scratch)


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, target: Path) -> None:
    if entry.flag_bits & 1:
        raise InputError("it needs a password; unpack it first")
    try:
        with archive.open(entry) as source, target.open("wb") as file:
            shutil.copyfileobj(source, file)
    except NotImplementedError:
        raise InputError("it is compressed in a way that gridjac does not read; unpack it first") from None
