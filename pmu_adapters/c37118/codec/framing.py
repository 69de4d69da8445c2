"""The envelope that all frames share, and cutting a byte stream into frames."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from itertools import islice

from pmu_adapters.c37118.codec.config_frames import FIRST_FRAGMENT, LAST_FRAGMENT, MAX_CFG3, split_fragments
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop, Tally

HEAD = struct.Struct(">BBHHII")  # 0xAA, kind and version, size, IDCODE, SOC, time flags and FRACSEC
MIN_FRAME = HEAD.size + 2
MAX_FRAME = 0xFFFF
FRAGMENT_HEAD = HEAD.size + 2  # with the fragment's index
MAX_FRAGMENT = MAX_FRAME - FRAGMENT_HEAD - 2
SYNC = re.compile(rb"\xAA[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")

# Garbage full of sync words would cost a 64 kB checksum every few bytes. Failed checksums may
# cover this many times the bytes that pass, and run this far ahead; further candidates are skipped.
WASTE_RATIO = 32
WASTE_BURST = 8 * MAX_FRAME
LOOK_AHEAD = 16  # sync words tried inside a frame that is still incomplete


class Kind(IntEnum):
    """A frame's type, as in its SYNC word."""

    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    """The CMD word of a command frame."""

    STOP = 1
    START = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


CONFIG_KINDS = (Kind.CFG2, Kind.CFG3)  # CFG-1 says what a device could send, and not what it does


def kind_of(frame: bytes) -> int:
    return frame[1] >> 4


def idcode_of(frame: bytes) -> int:
    return frame[4] << 8 | frame[5]


def body_of(frame: bytes) -> bytes:
    return frame[HEAD.size : -2]


def seal(unsealed: bytes) -> bytes:
    """Appends the checksum."""
    return unsealed + crc_hqx(unsealed, 0xFFFF).to_bytes(2)


def build_frame(kind: Kind, idcode: int, body: bytes, second: int = 0) -> bytes:
    size = len(body) + MIN_FRAME
    if size > MAX_FRAME:
        raise InputError(f"a frame holds at most {MAX_FRAME} bytes, and this {kind.name} frame needs {size}")
    version = 2 if kind is Kind.CFG3 else 1  # the 2011 edition keeps version 1 on the frames that it did not change
    return seal(HEAD.pack(0xAA, kind << 4 | version, size, idcode, second, 0) + body)


def command_frame(idcode: int, command: Command, second: int = 0) -> bytes:
    return build_frame(Kind.COMMAND, idcode, command.to_bytes(2), second)


def opens_long_config(frame: bytes) -> bool:
    """Whether this begins the first fragment of a CFG-3 that is too long for one frame."""
    is_full_cfg3 = bool(SYNC.match(frame)) and kind_of(frame) == Kind.CFG3 and int.from_bytes(frame[2:4]) == MAX_FRAME
    return is_full_cfg3 and _index_of(frame) == FIRST_FRAGMENT


def _index_of(fragment: bytes) -> int:
    return int.from_bytes(fragment[HEAD.size : FRAGMENT_HEAD])


class Framer:
    """A splitter of a byte stream.

    Cuts bytes into checked frames, however they are split or merged, and finds the next frame after garbage.

    It holds less than one frame, so at most 64 kB, besides the fragments of a CFG-3 that share one checksum. openPDC
    sends those: the first fragment and what follows each other's index make one image, with the checksum at its end.
    They are given on as fragments that each have their own.
    """

    def __init__(self, tally: Tally, check_crc: bool = True) -> None:
        self.tally = tally
        self._check_crc = check_crc
        self._held = b""
        self._offset = 0  # of the held bytes in the stream
        self._due = 0  # where the next frame should begin; all before it is accounted for
        self._waste_paid_at = 0
        self._last_head = b""
        self._fragments: list[bytes] = []  # that wait for their shared checksum

    def feed(self, data: bytes, final: bool = False) -> list[bytes]:
        """The frames that `data` completes. `final` says that no frame goes on past it, as in a datagram."""
        data = self._held + data
        frames: list[bytes] = []
        at = 0
        while match := SYNC.search(data, at):
            at = match.start()
            end = at + int.from_bytes(data[at + 2 : at + 4])
            if max(end, at + MIN_FRAME) > len(data):
                if not final and not self._is_false_start(data, at):
                    break
                self._reject(Drop.TRUNCATED, at, len(data), "is cut short")
            elif end - at >= MIN_FRAME and self._shares_checksum(data, at, end):
                frames += self._gather(data[at:end])
                at, self._due = end, self._offset + end
                continue
            elif end - at >= MIN_FRAME and self._is_frame(data, at, end):
                if self._offset + at > self._due:
                    self._skip_to(at)
                frames.append(data[at:end])
                at = self._cut_repeats(data, at, end, frames)
                self._due = self._offset + at
                continue
            at += 1
        else:
            at = max(at, len(data) - (not final and data.endswith(b"\xaa")))
        self._skip_to(at)
        self._held, self._offset = data[at:], self._offset + at
        if frames:
            self._last_head = frames[-1][:4]
        return frames

    @staticmethod
    def _cut_repeats(data: bytes, at: int, end: int, frames: list[bytes]) -> int:
        """The fast path: adds the good frames of the same kind and size that come next, and returns their end."""
        head, size = data[at : at + 4], end - at
        for start in range(end, len(data) - size + 1, size):
            frame = data[start : start + size]
            if not frame.startswith(head) or crc_hqx(frame, 0xFFFF):
                break
            frames.append(frame)
            end += size
        return end

    def _shares_checksum(self, data: bytes, at: int, end: int) -> bool:
        if data[at + 1] >> 4 != Kind.CFG3 or self._offset + at != self._due:
            return False
        head, held = data[at : at + FRAGMENT_HEAD], self._fragments
        if _index_of(head) == FIRST_FRAGMENT:
            held.clear()
            return bool(crc_hqx(data[at:end], 0xFFFF))
        follows = bool(held) and idcode_of(head) == idcode_of(held[0]) and sum(map(len, held)) <= MAX_CFG3
        return follows and _index_of(head) in (len(held) + 1, LAST_FRAGMENT)

    def _gather(self, fragment: bytes) -> list[bytes]:
        self._fragments.append(fragment)
        if _index_of(fragment) != LAST_FRAGMENT:
            return []
        (first, *others), self._fragments = self._fragments, []
        image = first + b"".join(other[FRAGMENT_HEAD:] for other in others)
        if not crc_hqx(image, 0xFFFF):
            pieces = split_fragments(image[FRAGMENT_HEAD:-2], MAX_FRAGMENT)
            return [build_frame(Kind.CFG3, idcode_of(first), piece) for piece in pieces]
        if not self._check_crc:
            return [first, *others]
        self.tally.drop(Drop.CHECKSUM, error=f"the CFG-3 in fragments up to byte {self._due} has a bad checksum")
        return []

    def _is_frame(self, data: bytes, at: int, end: int) -> bool:
        paid = (self._offset + at) * WASTE_RATIO
        if self._waste_paid_at > paid + WASTE_BURST:
            return False
        if not crc_hqx(data[at:end], 0xFFFF):
            return True
        if not self._check_crc and data[end : end + 1] in (b"", b"\xaa"):
            self.tally.warn("frames with a bad checksum were accepted, because check_crc is off")
            return True
        self._waste_paid_at = max(self._waste_paid_at, paid) + end - at
        self._reject(Drop.CHECKSUM, at, end, "has a bad checksum")
        return False

    def _is_false_start(self, data: bytes, at: int) -> bool:
        """Whether a good frame lies inside this incomplete one. Waiting out a false size could take a minute."""
        if data[at : at + 4] == self._last_head:
            return False
        for match in islice(SYNC.finditer(data, at + 1), LOOK_AHEAD):
            start = match.start()
            size = int.from_bytes(data[start + 2 : start + 4])
            if MIN_FRAME <= size <= len(data) - start and not crc_hqx(data[start : start + size], 0xFFFF):
                return True
        return False

    def _reject(self, reason: Drop, at: int, end: int, fault: str) -> None:
        """Counts a damaged frame if one was due here. Anywhere else it is a chance sync word in garbage."""
        if self._offset + at == self._due:
            self.tally.drop(reason, error=f"the frame at byte {self._due} {fault}")
            self._due = self._offset + end

    def _skip_to(self, at: int) -> None:
        if (count := self._offset + at - self._due) > 0:
            self.tally.drop(Drop.GARBAGE, count, f"the bytes before byte {self._offset + at} are not C37.118")
            self._due += count
