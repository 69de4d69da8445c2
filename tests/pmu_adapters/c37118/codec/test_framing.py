from binascii import crc_hqx
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_adapters.c37118.codec import Command, Framer, command_frame, framing
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally
from tests.support.c37118 import cfg2, counting, decode, floats, numbers_in, pmu

FRAMES = [pmu().cfg2(), *counting(pmu(), 10), pmu().header("hello"), *counting(pmu(), 10, 10)]
STREAM = b"".join(FRAMES)


def cut(pieces):
    framer = Framer(Tally())
    return [frame for piece in pieces for frame in framer.feed(piece)] + framer.feed(b"", final=True), framer.tally


def test_a_command_is_what_a_real_client_sends():
    assert command_frame(241, Command.CFG2).hex() == "aa41001200f100000000000000000005d7d0"


@given(st.lists(st.integers(0, len(STREAM))))
def test_it_does_not_matter_where_the_stream_is_split(places):
    edges = [0, *sorted(places), len(STREAM)]
    frames, tally = cut(STREAM[start:end] for start, end in pairwise(edges))
    assert frames == FRAMES
    assert not tally.dropped


@given(st.binary(min_size=1, max_size=200), st.integers(0, len(FRAMES)))
def test_garbage_between_frames_costs_no_frame(garbage, place):
    frames, tally = cut([b"".join([*FRAMES[:place], garbage, *FRAMES[place:]])])
    assert frames == FRAMES
    assert tally.dropped


@given(st.integers(0, len(STREAM) - 1), st.integers(1, 255))
def test_a_damaged_byte_costs_one_frame(place, change):
    damaged = bytearray(STREAM)
    damaged[place] ^= change
    frames, tally = cut([bytes(damaged)])
    assert len(frames) == len(FRAMES) - 1
    assert set(frames) < set(FRAMES)
    assert tally.last_error


def test_a_false_size_does_not_hold_up_the_frames_behind_it():
    assert Framer(Tally()).feed(b"\xaa\x01\xff\xff" + FRAMES[1]) == [FRAMES[1]]


def test_a_cut_frame_is_named_with_its_place():
    decoded = decode(STREAM[:-5])
    assert numbers_in(decoded.batches) == list(range(19))
    assert decoded.tally.dropped == {"truncated": 1}
    assert decoded.tally.last_error == f"the frame at byte {len(STREAM) - len(FRAMES[-1])} is cut short"


def test_garbage_full_of_sync_words_costs_a_bounded_amount_of_checksums(monkeypatch):
    checked = []
    monkeypatch.setattr(framing, "crc_hqx", lambda data, start: checked.append(len(data)) or crc_hqx(data, start))
    garbage = b"\xaa\x01\xff\xf0" * 25_000
    assert cut([garbage, STREAM])[0] == FRAMES
    assert sum(checked) < 50 * len(garbage)


def test_the_2024_edition_is_named():
    decoded = decode(cfg2(version=3), floats(version=3))
    assert decoded.tally.dropped == {"unknown_version": 2}
    assert "2024" in decoded.tally.last_error


def test_a_frame_past_the_limit_cannot_be_built():
    with pytest.raises(InputError, match="at most 65535 bytes"):
        pmu().header("x" * 65_520)
