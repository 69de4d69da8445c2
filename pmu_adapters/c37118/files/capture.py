"""The C37.118 streams in a packet capture, on whatever ports they use."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding, Framer, Kind, StreamDecoder
from pmu_adapters.c37118.codec.framing import CONFIG_KINDS, MAX_FRAME, kind_of
from pmu_adapters.c37118.codec.stream import RUN_BYTES
from pmu_adapters.c37118.files.packets import read_packets
from pmu_adapters.c37118.files.reassembly import Reassembly
from pmu_adapters.c37118.files.recording import why_no_data
from pmu_adapters.c37118.files.segments import Route, Segment, read_segments
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop, Tally

MAX_FLOWS = 2048  # followed at once; the longest idle one makes way
MAX_SENDERS = 2048
MAX_HELD_BYTES = 64 << 20  # behind holes, over all flows
MAX_FOREIGN_BYTES = 4 * MAX_FRAME  # with no frame in them, before a flow is taken for another protocol
EPHEMERAL_PORTS = 32768  # and up


def read_capture(file: BinaryIO, tally: Tally, decoding: Decoding | None = None) -> Iterator[Batch]:
    """Reads pcap or pcapng. Damage is counted in `tally`. Raises InputError if no data frame can be decoded."""
    capture = _Capture(tally, decoding or Decoding())
    for segment in read_segments(read_packets(file, tally), tally):
        capture.add(segment)
        if capture.framed_bytes >= RUN_BYTES:
            yield from capture.take()
    capture.close_all()
    yield from capture.take()
    if not tally.frames:
        raise InputError(why_no_data(tally, any(decoder.configs for decoder in capture.decoders.values())))


class _Flow:
    """One direction of a conversation. Its faults count only once a frame has shown it to be C37.118."""

    def __init__(self, first: Segment, tally: Tally, check_crc: bool) -> None:
        self.order = Reassembly(first.sequence)
        self._tally = tally
        self._framer = Framer(Tally(), check_crc)
        self._foreign_bytes = 0

    @property
    def is_foreign(self) -> bool:
        return self._foreign_bytes > MAX_FOREIGN_BYTES

    def frames(self, pieces: Iterable[tuple[int, bytes]], final: bool = False) -> list[bytes]:
        frames = []
        for hole, data in pieces:
            if hole:
                frames += self._feed(b"", final=True)
                self._framer.tally.drop(Drop.GAP, hole, f"{hole} bytes of a TCP stream are missing from the capture")
            frames += self._feed(data)
        return frames + self._feed(b"", final=True) if final else frames

    def _feed(self, data: bytes, final: bool = False) -> list[bytes]:
        frames = self._framer.feed(data, final)
        if self._framer.tally is not self._tally:
            if frames:
                self._tally.dropped.update(self._framer.tally.dropped)
                self._framer.tally = self._tally
            else:
                self._foreign_bytes += len(data)
        return frames


class _Capture:
    """The conversations of one packet capture, as they are decoded."""

    def __init__(self, tally: Tally, decoding: Decoding) -> None:
        self.framed_bytes = 0
        self.decoders: dict[tuple[bytes, int], StreamDecoder] = {}
        self._tally, self._decoding = tally, decoding
        self._flows: dict[Route, _Flow] = {}  # the longest idle first
        self._held_bytes = 0

    def add(self, segment: Segment) -> None:
        route = segment.route
        if self._held_bytes and segment.acknowledged is not None and (back := self._flows.get(route.back)):
            self._held_bytes -= back.order.held_bytes
            self._decode(route.back, back.frames(back.order.acknowledge(segment.acknowledged)))
            self._held_bytes += back.order.held_bytes
        if not (segment.data or segment.opens) or (flow := self._flow_of(segment)).is_foreign:
            return
        self._held_bytes -= flow.order.held_bytes
        pieces = flow.order.add(segment.sequence, segment.data) if route.is_tcp else [(0, segment.data)]
        self._decode(route, flow.frames(pieces))
        if self._held_bytes + flow.order.held_bytes > MAX_HELD_BYTES:
            self._decode(route, flow.frames(flow.order.release()))
        self._held_bytes += flow.order.held_bytes

    def take(self) -> Iterator[Batch]:
        self.framed_bytes = 0
        for decoder in self.decoders.values():
            yield from decoder.take()

    def close_all(self) -> None:
        for route in list(self._flows):
            self._close(route)

    def _flow_of(self, segment: Segment) -> _Flow:
        route = segment.route
        if route.is_tcp and (known := self._flows.get(route)):
            reopened = segment.opens and segment.sequence != known.order.first_sequence
            if reopened or not (segment.opens or known.is_foreign or known.order.belongs(segment.sequence)):
                self._close(route)
        flow = self._flows.pop(route, None) or _Flow(segment, self._tally, self._decoding.check_crc)
        if len(self._flows) >= MAX_FLOWS:
            self._close(next(iter(self._flows)))
        self._flows[route] = flow
        return flow

    def _close(self, route: Route) -> None:
        flow = self._flows.pop(route)
        self._held_bytes -= flow.order.held_bytes
        self._decode(route, flow.frames(flow.order.release(), final=True))

    def _decode(self, route: Route, frames: list[bytes]) -> None:
        """A host's streams share their configurations, since one may be fetched by TCP for data that come by UDP.

        Each of its TCP servers keeps its own, since devices behind one address often have the same IDCODE.
        """
        if not (frames := [frame for frame in frames if kind_of(frame) != Kind.COMMAND]):
            return
        self.framed_bytes += sum(map(len, frames))
        port = route.sender_port if route.is_tcp and route.sender_port < EPHEMERAL_PORTS else 0
        self._decoder(route.sender, port).accept(frames)
        if port and (configs := [frame for frame in frames if kind_of(frame) in CONFIG_KINDS]):
            self._decoder(route.sender, 0).accept(configs)

    def _decoder(self, host: bytes, port: int) -> StreamDecoder:
        if (host, port) not in self.decoders:
            if len(self.decoders) >= MAX_SENDERS:
                raise InputError(f"it has more than the limit of {MAX_SENDERS} senders: filter it first")
            self.decoders[host, port] = StreamDecoder(self._tally, self._decoding)
        return self.decoders[host, port]
