"""Packets to TCP segments and UDP datagrams, with IP fragments joined."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from dpkt import ethernet, ip, ip6, sll, sll2, tcp, udp

from pmu_adapters.c37118.files.packets import Packet
from pmu_adapters.tally import Drop, Tally

MAX_OPEN_DATAGRAMS = 64  # that wait for more fragments
MAX_FRAGMENTS = 128  # of one datagram


class Route(NamedTuple):
    """One direction between two sockets."""

    sender: bytes
    sender_port: int
    receiver: bytes
    receiver_port: int
    is_tcp: bool

    @property
    def back(self) -> "Route":
        return Route(self.receiver, self.receiver_port, self.sender, self.sender_port, self.is_tcp)


class Segment(NamedTuple):
    """The payload of a TCP segment or a UDP datagram."""

    route: Route
    data: bytes
    sequence: int = 0  # TCP's number for the first byte of `data`
    opens: bool = False  # a SYN
    acknowledged: int | None = None  # how far the bytes going the other way have been received


def _bare_ip(data: bytes) -> Any:
    return ip6.IP6(data) if data[0] >> 4 == 6 else ip.IP(data)


LINK_TYPES: dict[int, Callable[[bytes], Any]] = {
    1: lambda data: ethernet.Ethernet(data).data,
    113: lambda data: sll.SLL(data).data,  # Linux's "any" device
    276: lambda data: sll2.SLL2(data).data,
    **dict.fromkeys((0, 108), lambda data: _bare_ip(data[4:])),  # loopback on BSD and Windows
    **dict.fromkeys((12, 14, 101, 228, 229), _bare_ip),
}


def read_segments(packets: Iterable[Packet], tally: Tally) -> Iterator[Segment]:
    fragments = _Fragments()
    for link_type, data in packets:
        if link_type not in LINK_TYPES:
            tally.drop(Drop.PACKET, error=f"packets of link type {link_type} cannot be read: capture on Ethernet")
            continue
        try:
            segment = _segment(LINK_TYPES[link_type](data), fragments)
        except Exception:  # dpkt raises many kinds on a malformed packet, and not only its own
            tally.drop(Drop.PACKET)
        else:
            if segment:
                yield segment


def _segment(packet: Any, fragments: "_Fragments") -> Segment | None:
    if not isinstance(packet, ip.IP | ip6.IP6):
        return None
    inner = fragments.payload(packet)
    if not isinstance(inner, tcp.TCP | udp.UDP):
        return None
    route = Route(packet.src, inner.sport, packet.dst, inner.dport, isinstance(inner, tcp.TCP))
    if not route.is_tcp:
        return Segment(route, inner.data)
    opens = bool(inner.flags & tcp.TH_SYN)
    if inner.flags & tcp.TH_RST:
        return None
    return Segment(route, inner.data, inner.seq + opens, opens, inner.ack if inner.flags & tcp.TH_ACK else None)


class _Fragments:
    """The IP fragments that wait to be joined.

    A frame of more than a few PMUs does not fit one Ethernet packet, so over UDP it comes in pieces.
    """

    def __init__(self) -> None:
        self._open: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def payload(self, packet: Any) -> Any:
        """What the packet carries; None for a fragment that leaves its datagram incomplete."""
        if isinstance(packet, ip.IP):
            number, offset, more = packet.id, packet.offset, packet.mf
        elif header := packet.extension_hdrs.get(ip.IP_PROTO_FRAGMENT):
            number, offset, more = header.id, header.frag_off, header.m_flag
        else:
            return packet.data
        if not (offset or more):
            return packet.data
        if packet.p != ip.IP_PROTO_UDP:
            return None
        key = packet.src, packet.dst, number
        pieces = self._open.pop(key, {})
        pieces[8 * offset] = bytes(packet.data), more
        if whole := _joined(pieces):
            return udp.UDP(whole)
        if len(self._open) >= MAX_OPEN_DATAGRAMS:
            del self._open[next(iter(self._open))]
        if len(pieces) < MAX_FRAGMENTS and sum(len(data) for data, _ in pieces.values()) <= 0xFFFF:
            self._open[key] = pieces
        return None


def _joined(pieces: dict[int, tuple[bytes, bool]]) -> bytes | None:
    whole = b""
    for offset, (data, more) in sorted(pieces.items()):
        if offset != len(whole):
            break
        whole += data
        if not more:
            return whole
    return None
