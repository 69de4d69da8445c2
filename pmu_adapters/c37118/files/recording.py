"""A .c37 file: frames end to end, as a device sends them."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding, Framer, Kind, StreamDecoder
from pmu_adapters.c37118.codec.config_frames import FIRST_FRAGMENT, MAX_CFG3, WHOLE
from pmu_adapters.c37118.codec.framing import CONFIG_KINDS, body_of, idcode_of, kind_of, opens_long_config
from pmu_adapters.c37118.codec.stream import RUN_BYTES
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop, Tally

MAX_GARBAGE = 4 << 20  # bytes at the start of a file with no frame in them


def is_c37(head: bytes) -> bool:
    """Whether the first bytes of a file hold a frame with a good checksum, or begin a CFG-3 that has one only later."""
    return opens_long_config(head) or bool(Framer(Tally()).feed(head, final=True))


def read_c37(file: BinaryIO, tally: Tally, decoding: Decoding | None = None) -> Iterator[Batch]:
    """Damage is counted in `tally` and skipped. Raises InputError if no data frame can be decoded."""
    decoder = StreamDecoder(tally, decoding)
    for frames in _read_frames(file, Framer(tally, decoder.decoding.check_crc)):
        decoder.accept(frames)
        yield from decoder.take()
    if not tally.frames:
        raise InputError(why_no_data(tally, bool(decoder.configs)))


def why_no_data(tally: Tally, configured: bool) -> str:
    if tally.last_error:
        return f"no data frame could be decoded: {tally.last_error}"
    return "it holds a configuration and no data frame" if configured else "it holds no C37.118 data frame"


def saved_configuration(path: Path) -> list[bytes]:
    """The configuration frames near the start of a .c37 file."""
    try:
        with path.open("rb") as file:
            frames = Framer(Tally()).feed(file.read(2 * MAX_CFG3), final=True)
    except OSError as error:
        raise InputError(f"config_file {path}: {error.strerror}") from None
    frames = [frame for frame in frames if kind_of(frame) in CONFIG_KINDS]
    if not frames:
        raise InputError(f"config_file {path}: it holds no CFG-2 or CFG-3 frame")
    return frames


def _read_frames(file: BinaryIO, framer: Framer) -> Iterator[list[bytes]]:
    found, size = False, 0
    while data := file.read(RUN_BYTES):
        yield (frames := framer.feed(data))
        found, size = found or bool(frames), size + len(data)
        if not found and size > MAX_GARBAGE:
            raise InputError(f"there is no C37.118 frame in its first {MAX_GARBAGE >> 20} MB")
    yield framer.feed(b"", final=True)


class Recorder:
    """A writer of a .c37 file.

    Appends frames to a file. If the file is moved away, a new one begins with the configurations in force.
    """

    def __init__(self, path: Path, tally: Tally) -> None:
        self._path, self._tally = path, tally
        self._configs: dict[int, dict[int, bytearray]] = {}  # by IDCODE and kind, the kind that came first first
        self._interrupted = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.open("ab").close()
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}") from None

    def write(self, frames: list[bytes]) -> None:
        """A full disk costs the recording these frames, and the stream nothing."""
        try:
            with self._path.open("ab") as file:
                if self._interrupted or not file.tell():
                    file.writelines(self._remembered())
                file.writelines(frames)
            self._interrupted = False
        except OSError as error:
            self._interrupted = True
            self._tally.drop(Drop.UNRECORDED, len(frames), f"cannot record to {self._path}: {error.strerror}")
        for frame in frames:
            if kind_of(frame) in CONFIG_KINDS:
                self._remember(frame)

    def _remember(self, frame: bytes) -> None:
        """An unasked CFG-3 does not displace the CFG-2 that names the channels, nor the other way round."""
        kind, kinds = kind_of(frame), self._configs.setdefault(idcode_of(frame), {})
        if kind == Kind.CFG2 or int.from_bytes(body_of(frame)[:2]) in (WHOLE, FIRST_FRAGMENT):
            if kind == next(iter(kinds), kind):
                kinds.clear()
            kinds.pop(kind, None)
        if sum(map(len, self._remembered())) < 2 * MAX_CFG3:
            kinds.setdefault(kind, bytearray()).extend(frame)

    def _remembered(self) -> list[bytearray]:
        return [frames for kinds in self._configs.values() for frames in kinds.values()]
