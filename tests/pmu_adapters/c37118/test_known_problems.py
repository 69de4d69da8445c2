"""What users of other C37.118 tools have run into. Those that reach past the codec are in tests/service."""

import asyncio
import socket

import numpy as np
import pytest

from pmu_adapters.c37118.codec import Command, Config, Encoder, Phasor, Station
from pmu_adapters.c37118.transport import Endpoint, Receiver, State, listen
from pmu_adapters.c37118.transport import receiver as receiver_module
from pmu_adapters.errors import InputError
from tests.support.c37118 import (
    HEADER,
    SECOND,
    cfg2,
    cfg3,
    counting,
    decode,
    floats,
    frame,
    integers,
    numbers_in,
    pmu,
    times,
)
from tests.support.devices import Scripted, free_port, in_a_loop, receive, send_datagrams, until

PMU = pmu()
PLAIN = {Command.CFG2: [PMU.cfg2()], Command.START: counting(PMU, 5)}


@in_a_loop
async def test_a_device_with_no_header_holds_nothing_up():
    async with Scripted(PLAIN) as device, Receiver(Endpoint(device.url, 7, timeout=30), inspecting=True) as receiver:
        await until(lambda: Command.HEADER in device.commands)
        device.send(counting(PMU, 5, 5))
        assert await receive(receiver, 10) == list(range(10))
        assert receiver.tally.last_error is None


@in_a_loop
async def test_a_request_times_out_and_names_the_idcode():
    async with Scripted({}) as device:
        with pytest.raises(InputError, match=r"no configuration within 0.5 s of a request for IDCODE 42; check idcode"):
            await listen(Endpoint(device.url, 42, timeout=0.5), 1, print)


def test_a_header_may_have_any_id_and_time():
    assert decode(frame(HEADER, b"SEL", idcode=0, second=0, fraction=0xFFFFFFFF)).tally.header == "SEL"


@in_a_loop
async def test_the_configuration_is_found_among_data_frames():
    answers = {Command.CFG2: [*counting(PMU, 3), PMU.cfg2(), *counting(PMU, 3, 3)]}
    async with Scripted(answers) as device, Receiver(Endpoint(device.url, 7)) as receiver:
        assert await receive(receiver, 3) == [3, 4, 5]


def test_frames_may_come_a_byte_at_a_time():
    stream = b"".join([PMU.cfg2(), *counting(PMU, 5)])
    assert numbers_in(decode(*(bytes([byte]) for byte in stream)).batches) == list(range(5))


def test_frames_of_different_kinds_may_share_a_segment():
    decoded = decode(cfg2() + floats() + cfg2() + frame(HEADER, b"") + floats())
    assert (decoded.tally.frames, decoded.tally.dropped) == (2, {})


@in_a_loop
async def test_no_frame_is_left_in_the_buffer():
    answers = PLAIN | {Command.START: counting(PMU, 251)}
    async with Scripted(answers) as device, Receiver(Endpoint(device.url, 7, timeout=30)) as receiver:
        assert await receive(receiver, 251) == list(range(251))


def test_a_float_frequency_is_not_out_of_range():
    assert decode(cfg2(fifty=True), floats(hertz=49.93)).analogs[0, 0] == pytest.approx(49.93)


def test_a_float_frequency_is_not_added_to_the_nominal_one():
    assert decode(cfg2(), floats(hertz=59.5), floats(hertz=60.25)).analogs[:, 0].tolist() == [59.5, 60.25]


@pytest.mark.parametrize("decoder", ["native", "pypmu"])
def test_fracsec_has_24_bits(decoder):
    decoded = decode(cfg2(base=0xFFFFFF), floats(fraction=0xC00000), decoder=decoder)
    assert decoded.time_us[0] == SECOND * 10**6 + 750_000


def test_every_stat_is_accepted():
    stat = np.arange(65536)
    decoded = decode(PMU.cfg2(), b"".join(PMU.data(times(65536), 1, stat=stat[:, None])))
    time_error = stat >> 6 & 7
    in_time = np.where(stat & 0x2000, time_error > 0, True) & (time_error <= 3)
    np.testing.assert_array_equal(np.isfinite(decoded.phasors[:, 0]), in_time & (stat & 0xD000 == 0))


def test_phunit_scales_an_integer_magnitude_and_not_its_angle():
    decoded = decode(cfg2(form=1, unit=915_527), integers(40_000, -20_944))
    assert decoded.phasors[0, 0] == pytest.approx(40_000 * 9.15527 * np.exp(-2.0944j), rel=1e-6)


def test_fracsec_zero_is_a_time():
    decoded = decode(cfg2(), floats(fraction=966_667), floats(second=SECOND + 1))
    assert np.diff(decoded.time_us).tolist() == [33_333]


@in_a_loop
async def test_a_saved_configuration_serves_a_udp_device_that_sends_none(tmp_path):
    (saved := tmp_path / "pmu.c37").write_bytes(PMU.cfg2())
    port = free_port(socket.SOCK_DGRAM)
    async with Receiver(Endpoint(f"udp-listen://127.0.0.1:{port}", config_file=saved)) as receiver:
        await until(lambda: receiver.state is State.LISTENING)
        send_datagrams(port, counting(PMU, 3))
        assert await receive(receiver, 3) == [0, 1, 2]


@in_a_loop
async def test_pmus_share_a_udp_port_by_sender_and_idcode():
    port = free_port(socket.SOCK_DGRAM)
    senders = [(pmu(1, "A"), "127.0.0.1"), (pmu(2, "B"), "127.0.0.1"), (pmu(1, "C", ("V", "I")), "127.0.0.2")]
    async with Receiver(Endpoint(f"udp-listen://127.0.0.1:{port}")) as receiver:
        await until(lambda: receiver.state is State.LISTENING)
        for frames in (lambda encoder: [encoder.cfg2()], lambda encoder: counting(encoder, 1)):
            for encoder, address in senders:
                send_datagrams(port, frames(encoder), address)
        names = set()
        while len(names) < 3:
            names |= {batch.layout.phasors for batch in await receiver.read()}
    assert names == {("A/V",), ("B/V",), ("C/V", "C/I")}
    assert "give each a [[source]]" in receiver.tally.warnings[0]


@in_a_loop
async def test_a_pdc_that_starts_by_itself_is_followed_until_it_sends_a_configuration():
    async with Scripted({}, greeting=counting(PMU, 4)) as device, Receiver(Endpoint(device.url, 7)) as receiver:
        await until(lambda: Command.START in device.commands)
        device.send([PMU.cfg2(), *counting(PMU, 2, 4)])
        assert await receive(receiver, 2) == [4, 5]
        assert (receiver.tally.dropped, len(device.connections)) == ({"no_configuration": 4}, 1)


def test_phscale_is_applied_once():
    decoded = decode(cfg3(form=1, scale=2.5, shift=0.25), integers(1000, 10_000))
    assert decoded.phasors[0, 0] == pytest.approx(2500 * np.exp(0.75j), rel=1e-6)


def test_stat_is_judged_block_by_block_and_the_reason_kept():
    pdc = Encoder(Config(7, tuple(Station(name, (Phasor("V"),), digitals=("CB",)) for name in "ABC")))
    decoded = decode(pdc.cfg2(), *pdc.data(times(1), 1, stat=[0x0800, 0x8000, 0x4000]))
    assert np.isnan(decoded.phasors[0]).tolist() == np.isnan(decoded.digitals[0, ::16]).tolist() == [False, True, True]
    assert decoded.tally.flagged_by_station() == {"B": {"invalid_or_test_mode": 1}, "C": {"device_error": 1}}


def test_a_new_configuration_takes_effect_at_the_next_frame():
    wider = pmu(channels=("V", "I"))
    decoded = decode(PMU.cfg2(), *counting(PMU, 2), wider.cfg2(), *counting(PMU, 1), *counting(wider, 3))
    assert [batch.phasors.shape for batch in decoded.batches] == [(2, 1), (3, 2)]
    assert decoded.tally.dropped == {"wrong_length": 1}


@in_a_loop
async def test_retries_back_off_with_jitter_up_to_the_set_limit(monkeypatch):
    pauses, sleep, enough = [], asyncio.sleep, asyncio.Event()

    async def note(seconds):
        pauses.append(seconds)
        await (sleep(0) if len(pauses) < 12 else enough.set() or sleep(60))

    monkeypatch.setattr(receiver_module.asyncio, "sleep", note)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        async with Receiver(Endpoint(f"tcp://127.0.0.1:{closed.getsockname()[1]}", max_retry=4)):
            await enough.wait()
    limits = [0.25, 0.5, 1, 2] + [4] * 8
    assert all(limit / 2 <= pause <= limit for pause, limit in zip(pauses, limits))
    assert len(set(pauses)) == 12


def test_bad_checksums_are_counted_unless_the_user_opts_out():
    stream = b"".join(good[:-2] + b"\0\0" for good in (PMU.cfg2(), *counting(PMU, 3)))
    assert decode(stream).tally.dropped == {"bad_checksum": 4}
    lenient = decode(stream, check_crc=False)
    assert numbers_in(lenient.batches) == [0, 1, 2]
    assert "check_crc is off" in lenient.tally.warnings[0]


def test_a_stream_can_be_joined_in_the_middle_of_a_frame():
    decoded = decode(floats()[5:] + b"\xaa\xaa\x71" + cfg2() + floats(5))
    assert decoded.phasors.tolist() == [[5]]
    assert decoded.tally.dropped == {"garbage_bytes": len(floats()) - 2}
