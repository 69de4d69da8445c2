import asyncio
import socket

import pytest

from pmu_adapters.c37118.codec import Command
from pmu_adapters.c37118.device import Device
from pmu_adapters.c37118.transport import Endpoint, Receiver, State, listen
from pmu_adapters.errors import InputError
from tests.support.c37118 import counting, pmu
from tests.support.devices import Scripted, free_port, in_a_loop, receive, send_datagrams, until

PMU = pmu()
PLAIN = {Command.CFG2: [PMU.cfg2()], Command.START: counting(PMU, 5)}


def patient(url, idcode=7, **settings):
    return Receiver(Endpoint(url, idcode, timeout=30, **settings))


@pytest.mark.parametrize(("scheme", "farewell"), [("tcp", []), ("udp", [Command.STOP])])
@in_a_loop
async def test_the_handshake_is_configuration_and_start_and_only_datagrams_are_stopped(scheme, farewell):
    async with Scripted(PLAIN, scheme) as device:
        async with patient(device.url) as receiver:
            assert await receive(receiver, 5) == list(range(5))
            assert receiver.state is State.STREAMING
        await until(lambda: device.connections[0].is_closing() if scheme == "tcp" else len(device.commands) == 3)
    assert device.commands == [Command.CFG2, Command.START, *farewell]
    assert (device.idcodes, receiver.state) == ({7}, State.CLOSED)


@in_a_loop
async def test_data_may_come_by_udp_and_only_from_the_device():
    port = free_port(socket.SOCK_DGRAM)

    def start():
        send_datagrams(port, counting(PMU, 1, 99), sender="127.0.0.2")
        send_datagrams(port, counting(PMU, 5))

    async with (
        Scripted(PLAIN | {Command.START: start}, "tcp+udp") as device,
        patient(f"{device.url}?data_port={port}") as receiver,
    ):
        assert await receive(receiver, 5) == list(range(5))
    assert receiver.tally.dropped == {"refused_senders": 1}


@in_a_loop
async def test_a_backlog_waits_for_a_slow_reader_and_loses_nothing():
    wide = pmu(channels=[f"V{number}" for number in range(50)])
    async with Device(wide, backlog=8000) as device:
        device.send(counting(wide, 8000))
        async with Receiver(Endpoint(device.url, 7, timeout=1)) as receiver:
            await device.started()
            failures = receiver.failures
            await asyncio.sleep(2.5)  # well past the timeout, which must not count our own pause
            first = await receive(receiver, 1)
            assert len(first) < 1500
            assert receiver.failures == failures
            assert first + await receive(receiver, 8000 - len(first)) == list(range(8000))


@in_a_loop
async def test_leaving_in_the_middle_of_a_frame_is_no_fault():
    answers = PLAIN | {Command.START: [*counting(PMU, 1), counting(PMU, 1)[0][:20]]}
    async with Scripted(answers) as device, patient(device.url) as receiver:
        await receiver.read()
    assert not receiver.tally.dropped


@in_a_loop
async def test_it_reconnects_after_a_hang_up():
    async with Device(PMU) as device, patient(device.url) as receiver:
        for first in (0, 3):
            await device.started()
            device.send(counting(PMU, 3, first))
            assert await receive(receiver, 3) == [first, first + 1, first + 2]
            device.hang_up()
    assert "closed the connection" in receiver.tally.last_error


@in_a_loop
async def test_it_reconnects_when_the_device_falls_silent():
    async with Scripted(PLAIN) as device, Receiver(Endpoint(device.url, 7, timeout=0.5)) as receiver:
        await until(lambda: "has sent no data frame for 0.5 s" in (receiver.tally.last_error or ""))
        connections = len(device.connections)
        await until(lambda: len(device.connections) > connections)


@in_a_loop
async def test_frames_that_no_longer_fit_make_it_ask_again():
    wider = pmu(channels=("V", "I"))
    async with Scripted(dict(PLAIN)) as device, patient(device.url) as receiver:
        await receive(receiver, 5)
        device.answers[Command.CFG2] = [wider.cfg2(), *counting(wider, 1, 9)]
        while not (batches := receiver.take()):
            device.send(counting(wider, 1))
            await asyncio.sleep(0.05)
    assert batches[0].layout.phasors == ("A/V", "A/I")
    assert len(device.connections) == 1


@in_a_loop
async def test_the_change_flag_makes_it_ask_again_even_if_it_is_brief():
    async with Scripted(dict(PLAIN)) as device, patient(device.url) as receiver:
        await receive(receiver, 5)
        device.answers[Command.CFG2] = [pmu(station="NEW").cfg2()]
        device.send(counting(PMU, 1, stat=0x0400) + counting(PMU, 1))
        while (await receiver.read())[-1].layout.phasors != ("NEW/V",):
            await asyncio.sleep(0.05)
            device.send(counting(PMU, 1))


@in_a_loop
async def test_a_device_that_answers_only_while_stopped_is_stopped():
    wider = pmu(channels=("V", "I"))
    async with Scripted(dict(PLAIN)) as device, Receiver(Endpoint(device.url, 7, timeout=1)) as receiver:
        await receive(receiver, 5)
        device.answers = {Command.CFG2: lambda: [wider.cfg2()] * (device.commands[-2] == Command.STOP)}
        while not (batches := receiver.take()):
            device.send(counting(wider, 1))
            await asyncio.sleep(0.05)
    assert batches[0].layout.phasors == ("A/V", "A/I")


@in_a_loop
async def test_a_device_that_is_mute_until_it_is_stopped_is_stopped_and_started_again():
    async with Scripted(dict(PLAIN)) as device:
        device.answers[Command.CFG2] = lambda: [PMU.cfg2()] * (Command.STOP in device.commands)
        async with Receiver(Endpoint(device.url, 7, timeout=0.5)) as receiver:
            assert await receive(receiver, 5) == list(range(5))
    assert device.commands[:4] == [Command.CFG2, Command.STOP, Command.CFG2, Command.START]


@in_a_loop
async def test_an_unasked_cfg3_does_not_rename_the_channels_even_if_it_comes_first():
    unasked = pmu(station="A name of more than sixteen bytes").cfg3()
    answers = PLAIN | {Command.START: [*unasked, *counting(PMU, 1)]}
    async with Scripted(answers, greeting=unasked) as device, patient(device.url) as receiver:
        assert (await receiver.read())[0].layout.phasors == ("A/V",)


@in_a_loop
async def test_cfg3_is_asked_for_on_request():
    long = pmu(station="A name of more than sixteen bytes")
    answers = PLAIN | {Command.CFG3: long.cfg3(20)}
    async with Scripted(answers) as device, patient(device.url, cfg3=True) as receiver:
        assert (await receiver.read())[0].layout.phasors == ("A name of more than sixteen bytes/V",)


@in_a_loop
async def test_cfg2_serves_a_device_that_has_no_cfg3():
    async with Scripted(PLAIN) as device, patient(device.url, cfg3=True) as receiver:
        assert await receive(receiver, 5) == list(range(5))
    assert "CFG-2 is used" in receiver.tally.warnings[0]


@in_a_loop
async def test_with_no_idcode_it_starts_the_stream_that_the_device_describes():
    async with Scripted(PLAIN) as device, patient(device.url, None) as receiver:
        await receiver.read()
    assert device.idcodes == {1, 7}


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ({Command.CFG2: [pmu(8).cfg2()]}, "the device sends IDCODE 8, and the source asks for IDCODE 7"),
        ({Command.CFG2: [b"HTTP/1.1 400 Bad Request\r\n"]}, "are not C37.118"),
        ({Command.CFG2: [PMU.cfg2()]}, "no data within 1 s of the start command for IDCODE 7"),
    ],
)
@in_a_loop
async def test_the_reason_for_silence_is_named(answers, cause):
    async with Scripted(answers) as device:
        with pytest.raises(InputError, match=cause):
            await listen(Endpoint(device.url, 7, timeout=1), 1, print)


@in_a_loop
async def test_a_hang_up_on_a_wrong_idcode_is_named():
    async with Device(PMU) as device:
        with pytest.raises(InputError, match="hung up on a command for IDCODE 8; check idcode"):
            await listen(Endpoint(device.url, 8), 1, print)
