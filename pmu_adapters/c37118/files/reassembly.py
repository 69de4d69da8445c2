"""Putting one direction of a TCP connection back in order."""

from collections.abc import Iterator
from heapq import heappop, heappush

SEQUENCE_SPAN = 1 << 32
MAX_EARLY_BYTES = 1 << 20  # held behind a hole, before the hole is taken to be missing from the capture
MAX_REWIND = 64 << 20  # a segment further back than this is no retransmission, but a new connection
SEGMENT_COST = 128  # bytes of bookkeeping


class Reassembly:
    """One direction of a TCP connection. Yields the bytes in order, each piece with the size of the hole before it."""

    def __init__(self, sequence: int) -> None:
        self.first_sequence = sequence
        self.held_bytes = 0
        self._next = sequence  # counts on past 2**32
        self._early: list[tuple[int, bytes]] = []

    def belongs(self, sequence: int) -> bool:
        return self._ahead(sequence) > -MAX_REWIND

    def add(self, sequence: int, data: bytes) -> Iterator[tuple[int, bytes]]:
        heappush(self._early, (self._next + self._ahead(sequence), data))
        self.held_bytes += len(data) + SEGMENT_COST
        return self.release(MAX_EARLY_BYTES)

    def acknowledge(self, sequence: int) -> Iterator[tuple[int, bytes]]:
        """A hole that the receiver has acknowledged was missed by the capture alone, and will not be sent again."""
        return self.release(MAX_EARLY_BYTES, self._next + self._ahead(sequence))

    def release(self, keep_bytes: int = 0, up_to: int = 0) -> Iterator[tuple[int, bytes]]:
        """Skips the holes before `up_to`, and others until at most `keep_bytes` are held."""
        while self._early and (self._early[0][0] <= max(self._next, up_to) or self.held_bytes > keep_bytes):
            start, data = heappop(self._early)
            self.held_bytes -= len(data) + SEGMENT_COST
            if start + len(data) > self._next:
                hole, fresh = max(start - self._next, 0), data[max(self._next - start, 0) :]
                self._next = start + len(data)
                yield hole, fresh

    def _ahead(self, sequence: int) -> int:
        return (sequence - self._next + SEQUENCE_SPAN // 2) % SEQUENCE_SPAN - SEQUENCE_SPAN // 2
