"""The packets of a pcap or pcapng file.

dpkt's own readers believe any length that a file states, and give all of a pcapng's interfaces the first one's type.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from pmu_adapters.tally import Drop, Tally

MAX_BLOCK = 16 << 20  # bytes in one packet or block
MAX_INTERFACES = 1024
# The magic numbers for microseconds and for nanoseconds, each in both byte orders.
PCAP_ORDERS = {b"\xa1\xb2\xc3\xd4": ">", b"\xd4\xc3\xb2\xa1": "<", b"\xa1\xb2\x3c\x4d": ">", b"\x4d\x3c\xb2\xa1": "<"}
SECTION = b"\x0a\x0d\x0d\x0a"
SECTION_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
INTERFACE_BLOCK, SIMPLE_BLOCK = 1, 3
PACKET_BLOCKS = {2: "H10xI4x", 6: "I8xI4x"}  # obsolete and enhanced: the interface, then the captured length


class Packet(NamedTuple):
    """One captured packet, with the type of its link layer."""

    link_type: int
    data: bytes


class _Damage(Exception):
    """A broken record in a capture. Nothing marks the start of a record, so the rest of the file cannot be read."""


def is_capture(head: bytes) -> bool:
    return head[:4] in PCAP_ORDERS or (head[:4] == SECTION and head[8:12] in SECTION_ORDERS)


def read_packets(file: BinaryIO, tally: Tally) -> Iterator[Packet]:
    """Every packet before the first damage, which is counted."""
    magic, count = file.read(4), 0
    try:
        for packet in _pcap(file, PCAP_ORDERS[magic]) if magic in PCAP_ORDERS else _pcapng(file, magic):
            count += 1
            yield packet
    except (_Damage, struct.error) as error:
        fault = error if isinstance(error, _Damage) else "has a block too short for its type"
        tally.drop(Drop.PACKET, error=f"after packet {count}, the capture {fault}")


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MAX_BLOCK:
        raise _Damage(f"has a record of {size} bytes, and the limit is {MAX_BLOCK >> 20} MB")
    data = file.read(size)
    if len(data) < size:
        raise _Damage("is cut short")
    return data


def _pcap(file: BinaryIO, order: str) -> Iterator[Packet]:
    (link_type,) = struct.unpack(order + "16xI", _read(file, 20))
    while head := file.read(16):
        (size,) = struct.unpack(order + "8xI4x", head + _read(file, 16 - len(head)))
        yield Packet(link_type & 0xFFFF, _read(file, size))


def _pcapng(file: BinaryIO, head: bytes) -> Iterator[Packet]:
    order = ""
    link_types: list[int] = []
    while head:
        head += _read(file, 12 - len(head))
        if head[:4] == SECTION:
            order, link_types = SECTION_ORDERS.get(head[8:], ""), []
        if not order:
            raise _Damage("is neither pcap nor pcapng")
        kind, size = struct.unpack_from(order + "II", head)
        body = (head[8:] + _read(file, size - 12))[:-4]
        if kind == INTERFACE_BLOCK and len(link_types) < MAX_INTERFACES:
            link_types += struct.unpack_from(order + "H", body)
        elif kind == SIMPLE_BLOCK:
            (size,) = struct.unpack_from(order + "I", body)
            yield Packet(_link_type(link_types, 0), body[4 : 4 + size])
        elif kind in PACKET_BLOCKS:
            interface, size = struct.unpack_from(order + PACKET_BLOCKS[kind], body)
            yield Packet(_link_type(link_types, interface), body[20 : 20 + size])
        head = file.read(12)


def _link_type(link_types: list[int], interface: int) -> int:
    if interface >= len(link_types):
        raise _Damage(f"uses interface {interface} without describing it")
    return link_types[interface]
