import struct
from binascii import crc_hqx

import pytest

from pmu_adapters.c37118.codec import Config, Encoder, Phasor, Station
from pmu_adapters.errors import InputError
from tests.support.c37118 import CFG1, CFG2, CFG3, cfg2, counting, decode, floats, frame, numbers_in, pmu

LONG_NAMES = pmu(station="Überlandwerk Nord 380 kV", channels=("Sammelschiene 1 Mitsystem",))


@pytest.mark.parametrize("fragment_bytes", [7, 60, 60_000])
def test_cfg3_is_joined_from_its_fragments(fragment_bytes):
    decoded = decode(*LONG_NAMES.cfg3(fragment_bytes), *counting(LONG_NAMES, 2))
    assert decoded.batches[0].layout.phasors == ("Überlandwerk Nord 380 kV/Sammelschiene 1 Mitsystem",)
    assert not decoded.tally.dropped


def test_a_lost_fragment_is_named_and_the_next_configuration_works():
    pieces = LONG_NAMES.cfg3(40)
    decoded = decode(pieces[0], pieces[2], *pieces, *counting(LONG_NAMES, 2))
    assert "fragment 2 is missing" in decoded.tally.last_error
    assert numbers_in(decoded.batches) == [0, 1]


def test_data_between_fragments_use_the_old_configuration():
    first, *rest = LONG_NAMES.cfg3(40)
    decoded = decode(cfg2(), first, floats(), *rest, floats(), cfg3=True)
    assert [batch.layout.phasors[0][0] for batch in decoded.batches] == ["A", "Ü"]


def sharing_one_checksum(encoder):
    """Its CFG-3 as openPDC cuts it: one sealed image, with a head put before each later piece."""

    def head(size, index):
        return struct.pack(">BBHHIIH", 0xAA, 0x52, size, 7, 0, 0, index)

    image = head(0xFFFF, 1) + b"".join(fragment[16:-2] for fragment in encoder.cfg3())
    image += crc_hqx(image, 0xFFFF).to_bytes(2)
    pieces = [image[at : at + 0xFFFF - 16] for at in range(0xFFFF, len(image), 0xFFFF - 16)]
    indexes = [*range(2, len(pieces) + 1), 0xFFFF]
    return [image[:0xFFFF], *(head(16 + len(piece), index) + piece for index, piece in zip(indexes, pieces))]


WIDE = pmu(channels=[f"{number:0200}" for number in range(700)])


def test_fragments_may_share_one_checksum():
    fragments = sharing_one_checksum(WIDE)
    stream = b"".join([*fragments, *counting(WIDE, 2)])
    decoded = decode(*(stream[at : at + 1460] for at in range(0, len(stream), 1460)))
    assert (len(fragments), decoded.batches[0].layout) == (3, WIDE.config.layout())
    assert (numbers_in(decoded.batches), decoded.tally.dropped) == ([0, 1], {})


def test_damage_under_a_shared_checksum_is_found():
    first, second, last = sharing_one_checksum(WIDE)
    decoded = decode(cfg2(), first, second[:99] + b"!" + second[100:], last, floats())
    assert (decoded.tally.frames, decoded.tally.dropped) == (1, {"bad_checksum": 1})


@pytest.mark.parametrize(("cfg3", "name"), [(None, "A"), (False, "A"), (True, "Ü")])
def test_one_kind_of_configuration_names_the_channels_however_the_two_alternate(cfg3, name):
    both = [pmu().cfg2(), *LONG_NAMES.cfg3()]
    decoded = decode(*both, floats(), both[0], floats(), *both, floats(), cfg3=cfg3)
    assert [(len(batch), batch.layout.phasors[0][0]) for batch in decoded.batches] == [(3, name)]


def test_an_unasked_cfg3_that_describes_other_frames_is_used():
    wider = pmu(channels=("V", "I"))
    assert decode(cfg2(), *wider.cfg3(), *counting(wider, 1)).batches[0].layout.phasors == ("A/V", "A/I")


def test_cfg1_does_not_describe_the_data():
    assert decode(cfg2(), cfg2(form=0, kind=CFG1), floats(5)).phasors[0, 0] == 5


def test_a_repeated_configuration_does_not_split_the_run():
    assert len(decode(cfg2(), floats(), cfg2(second=0), floats()).batches) == 1


@pytest.mark.parametrize("idcode", [None, 7])
def test_a_configuration_with_idcode_zero_fits_the_stream_behind_it(idcode):
    assert decode(cfg2(idcode=0), floats(), idcode=idcode).batches[0].layout.idcode == 7


def test_a_real_stream_zero_keeps_its_configuration():
    decoded = decode(cfg2(idcode=0), floats(idcode=0), floats(idcode=3), floats(idcode=0))
    assert (decoded.tally.frames, decoded.tally.dropped) == (2, {"no_configuration": 1})


def test_a_negative_rate_is_seconds_a_frame():
    assert decode(cfg2(rate=-5), floats()).batches[0].layout.rate == 0.2


def test_names_lose_padding_and_control_characters():
    assert decode(cfg2(name=b"\xc5s\x1b1\0junk"), floats()).batches[0].layout.phasors == ("Ås 1/V",)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (cfg2(base=0), "TIME_BASE is 0"),
        (cfg2(rate=0), "DATA_RATE is 0"),
        (frame(CFG2, cfg2()[14:-12]), "ends before"),
        (frame(CFG2, cfg2()[14:-2] + b"xx"), "2 bytes more"),
        (frame(CFG3, struct.pack(">HIHBH16x4H", 0, 1, 1, 0, 1, 0, 0, 0, 0xFFFF)), "limit of 200,000 channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_configuration_is_named_and_leaves_the_old_one(bad, cause):
    decoded = decode(cfg2(), bad, floats())
    assert cause in decoded.tally.last_error
    assert decoded.tally.frames == 1


def test_fragments_past_the_limit_are_refused():
    decoded = decode(*(frame(CFG3, index.to_bytes(2) + bytes(65_000)) for index in range(1, 66)))
    assert "limit of 4 MB" in decoded.tally.last_error


def test_streams_past_the_limit_are_refused():
    decoded = decode(*(cfg2(idcode=idcode) for idcode in range(1, 258)))
    assert decoded.tally.dropped == {"bad_configuration": 1}
    assert "at most 256 streams" in decoded.tally.last_error


def test_the_encoder_refuses_what_the_wire_cannot_hold():
    with pytest.raises(InputError, match="longer than the 16 bytes"):
        LONG_NAMES.cfg2()
    with pytest.raises(InputError, match="the limit is 65535"):
        Encoder(Config(1, (Station("A", (Phasor("V"),) * 8200),)))
