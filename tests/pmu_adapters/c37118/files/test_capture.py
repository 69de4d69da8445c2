import io
import random
import struct
from contextlib import suppress

import numpy as np
import pytest
from dpkt import ip, tcp
from hypothesis import given
from hypothesis import strategies as st

from pmu_adapters.c37118.codec import Command, command_frame
from pmu_adapters.c37118.files import is_capture, read_c37, read_capture, reassembly
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally
from tests.support.c37118 import counting, decode, every_format, frame, numbers_in, pmu
from tests.support.captures import CLIENT, DEVICE, capture, on_ethernet, over_tcp, over_udp, segments

PMU = pmu()
FRAMES = [PMU.cfg2(), *counting(PMU, 20)]
STREAM = b"".join(FRAMES)
ALL = list(range(20))


def read(content):
    tally = Tally()
    return list(read_capture(io.BytesIO(content), tally)), tally


def numbers_and_drops(content):
    batches, tally = read(content)
    return numbers_in(batches), tally.dropped


def as_ipv6(packet):
    inner = bytes(packet.data)
    return struct.pack(">IHBB16s16s", 6 << 28, len(inner), packet.p, 64, packet.src, packet.dst) + inner


@pytest.mark.parametrize("next_generation", [False, True])
@pytest.mark.parametrize(
    ("link_type", "wrap"),
    [
        (1, on_ethernet),
        (1, lambda packet: bytes(12) + b"\x81\x00\x00\x05\x08\x00" + bytes(packet) + bytes(8)),  # VLAN, and padding
        (1, lambda packet: bytes(12) + b"\x86\xdd" + as_ipv6(packet)),
        (0, lambda packet: b"\x02\0\0\0" + bytes(packet)),
        (101, bytes),
        (113, lambda packet: bytes(14) + b"\x08\x00" + bytes(packet)),
        (276, lambda packet: b"\x08\x00" + bytes(18) + bytes(packet)),
    ],
)
def test_the_usual_formats_and_links(link_type, wrap, next_generation):
    content = capture(segments(STREAM, 50), wrap, link_type, next_generation)
    assert is_capture(content)
    assert numbers_and_drops(content) == (ALL, {})


def test_big_endian_pcap_with_nanoseconds():
    records = [struct.pack(">8x2I", len(data), len(data)) + data for data in map(bytes, segments(STREAM, 50))]
    assert numbers_and_drops(struct.pack(">I16xI", 0xA1B23C4D, 101) + b"".join(records)) == (ALL, {})


def test_pcapng_sections_may_differ_in_link_type():
    packets = segments(STREAM, 50)
    content = capture(packets[:5], next_generation=True) + capture(packets[5:], bytes, 101, next_generation=True)
    assert numbers_and_drops(content) == (ALL, {})


@given(st.randoms(use_true_random=False), st.sampled_from([1000, 2**32 - 300]))
def test_segments_may_be_shuffled_repeated_and_overlapping_and_may_wrap(rng, start):
    packets = segments(STREAM, 90, start) + segments(STREAM, 131, start)[1::2]
    rng.shuffle(packets)
    assert numbers_and_drops(capture([over_tcp(b"", start - 1, flags=tcp.TH_SYN), *packets])) == (ALL, {})


def test_a_segment_that_was_not_captured_costs_only_its_frames():
    packets = [over_tcp(data, len(b"".join(FRAMES[:number]))) for number, data in enumerate(FRAMES)]
    assert numbers_and_drops(capture(packets[:5] + packets[6:])) == (ALL[:4] + ALL[5:], {"uncaptured_bytes": 34})


def test_a_hole_that_was_acknowledged_does_not_hold_back_the_stream():
    wide = pmu(channels=[f"V{number}" for number in range(100)])
    packets = segments(b"".join([wide.cfg2(), *counting(wide, 1000)]), 10_000, start=0)
    receipt = ip.IP(src=CLIENT, dst=DEVICE, p=6, data=tcp.TCP(sport=50000, dport=4712, ack=30_000, flags=tcp.TH_ACK))
    file = io.BytesIO(capture([packets[0], packets[2], receipt, *packets[3:]]))
    next(read_capture(file, Tally()))
    assert file.tell() < len(file.getvalue()) / 2


def test_what_waits_behind_a_hole_is_bounded():
    order = reassembly.Reassembly(0)
    released = [piece for at in range(1000, 3_000_000, 1000) for piece in order.add(at, bytes(1000))]
    assert [hole for hole, _ in released] == [1000] + [0] * 2998


def test_a_connection_may_be_opened_again_on_the_same_ports():
    again = [over_tcp(b"", 9, flags=tcp.TH_SYN), *segments(b"".join(FRAMES[11:]), 50, 10)]
    assert numbers_and_drops(capture(segments(b"".join(FRAMES[:11]), 50) + again)) == (ALL, {})


def test_other_traffic_and_commands_are_ignored():
    noise = segments(random.Random(0).randbytes(20_000), 1000, port=443)
    others = [over_udp(b"not a frame", CLIENT), over_tcp(command_frame(7, Command.START), 1, CLIENT)]
    assert numbers_and_drops(capture([*noise, *others, *segments(STREAM, 50, port=8999)])) == (ALL, {})


def test_a_configuration_on_tcp_serves_data_on_udp():
    assert numbers_and_drops(capture([over_tcp(FRAMES[0], 1), *map(over_udp, FRAMES[1:])])) == (ALL, {})


def test_devices_with_one_idcode_are_kept_apart_by_address_and_port():
    routes = {"A": {}, "B": {"port": 4722}, "C": {"sender": bytes([10, 0, 0, 6])}}
    flows = [segments(b"".join([pmu(station=name).cfg2(), *FRAMES[1:]]), 50, **to) for name, to in routes.items()]
    batches, _ = read(capture(packet for packets in zip(*flows) for packet in packets))
    assert {batch.layout.phasors[0]: len(batch) for batch in batches} == {"A/V": 20, "B/V": 20, "C/V": 20}


@pytest.mark.parametrize("version", [4, 6])
def test_ip_fragments_are_joined_in_any_order(version):
    def fragments(number, data):
        whole = bytes(over_udp(data).data)
        for at in reversed(range(0, len(whole), 16)):
            piece, more = whole[at : at + 16], at + 16 < len(whole)
            if version == 4:
                yield bytes(ip.IP(src=DEVICE, dst=CLIENT, p=17, id=number, mf=more, offset=at // 8, data=piece))
            else:
                yield as_ipv6(
                    ip.IP(src=DEVICE, dst=CLIENT, p=44, data=struct.pack(">BxHI", 17, at | more, number) + piece)
                )

    packets = [packet for number, data in enumerate(FRAMES) for packet in fragments(number, data)]
    assert numbers_and_drops(capture(packets, bytes, 101)) == (ALL, {})


@pytest.mark.parametrize("next_generation", [False, True])
def test_a_cut_capture_keeps_what_came_before(next_generation):
    batches, tally = read(capture(map(over_udp, FRAMES), next_generation=next_generation)[:-10])
    assert numbers_in(batches) == ALL[:-1]
    assert tally.last_error == "after packet 20, the capture is cut short"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (capture([]) + struct.pack("=8x2I", 2**31, 2**31), "the limit is 16 MB"),
        (capture([over_udp(b"hello")]), "no C37.118 data frame"),
        (capture([over_udp(FRAMES[1])]), "no CFG-2 or CFG-3"),
        (capture([over_udp(STREAM)], link_type=127), "link type 127"),
    ],
    ids=["huge", "foreign", "unconfigured", "wireless"],
)
def test_a_capture_with_nothing_to_decode_says_why(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def damaged(content):
    def apply(edits):
        data = bytearray(content)
        for place, size, replacement in edits:
            data[place : place + size] = replacement
        return bytes(data)

    edit = st.tuples(st.integers(0, len(content)), st.integers(0, 4), st.binary(max_size=4))
    return st.lists(edit, min_size=1, max_size=6).map(apply)


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (read_c37, STREAM),
        (read_capture, capture(segments(STREAM, 200))),
        (read_capture, capture(map(over_udp, FRAMES[:6]), next_generation=True)),
    ],
    ids=["c37", "pcap", "pcapng"],
)
@given(st.data())
def test_damage_never_invents_a_value(reader, content, data):
    with suppress(InputError):
        assert set(numbers_in(reader(io.BytesIO(data.draw(damaged(content))), Tally()))) <= set(ALL)


ENCODER, VALUES = every_format()


@pytest.mark.parametrize("config", [ENCODER.cfg2(), ENCODER.cfg3()[0]], ids=["cfg2", "cfg3"])
@pytest.mark.filterwarnings("error")
@given(st.data())
def test_any_body_behind_a_good_checksum_is_decoded_or_counted(config, data):
    (sample, *_) = ENCODER.data(**VALUES)
    decoded = decode(*(frame(good[1] >> 4, data.draw(damaged(good[14:-2]))) for good in (config, sample)))
    assert decoded.tally.frames or decoded.tally.last_error
    assert not any(np.isinf(batch.phasors).any() or np.isinf(batch.analogs).any() for batch in decoded.batches)
