import asyncio
import socket

import pytest

from pmu_adapters.c37118.codec import Command
from pmu_adapters.c37118.transport import Endpoint, Receiver, State, link, listen
from pmu_adapters.errors import InputError
from tests.support.c37118 import counting, pmu
from tests.support.devices import Scripted, free_port, in_a_loop, receive, send_datagrams, until

PMU = pmu()
STREAM = [PMU.cfg2(), *counting(PMU, 3)]


async def ready(*receivers):
    await until(lambda: all(receiver.state is State.LISTENING for receiver in receivers))


@in_a_loop
async def test_only_allowed_senders_are_heard():
    port = free_port(socket.SOCK_DGRAM)
    async with Receiver(Endpoint(f"udp-listen://127.0.0.1:{port}", allow=("127.0.0.2/31",))) as receiver:
        await ready(receiver)
        send_datagrams(port, [PMU.cfg2(), *counting(PMU, 1, 99)], "127.0.0.1")
        send_datagrams(port, STREAM, "127.0.0.3")
        assert await receive(receiver, 3) == [0, 1, 2]
    assert receiver.tally.dropped == {"refused_senders": 2}
    assert "127.0.0.1 was refused" in receiver.tally.last_error


@in_a_loop
async def test_multicast_on_the_loopback_interface():
    group, port = "239.255.37.118", free_port(socket.SOCK_DGRAM)
    async with Receiver(Endpoint(f"multicast://{group}:{port}?interface=127.0.0.1")) as receiver:
        await ready(receiver)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("127.0.0.1", 0))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
            for frame in STREAM:
                sender.sendto(frame, (group, port))
        assert await receive(receiver, 3) == [0, 1, 2]


@in_a_loop
async def test_a_device_that_dials_in_is_started_and_never_stopped():
    port, device = free_port(), Scripted({Command.CFG2: STREAM[:1], Command.START: STREAM[1:]})
    async with Receiver(Endpoint(f"tcp-listen://127.0.0.1:{port}", 7, timeout=30)) as receiver:
        await ready(receiver)
        call = asyncio.create_task(device.converse(*await asyncio.open_connection("127.0.0.1", port)))
        assert await receive(receiver, 3) == [0, 1, 2]
    await call
    assert device.commands == [Command.CFG2, Command.START]


@in_a_loop
async def test_a_caller_that_only_sends_and_leaves_loses_nothing():
    port, wide = free_port(), pmu(channels=[f"V{number}" for number in range(50)])
    stream = b"".join([wide.cfg2(), *counting(wide, 2000)])

    def call():
        with socket.create_connection(("127.0.0.1", port)) as caller:
            caller.sendall(stream)
            caller.shutdown(socket.SHUT_WR)
            while caller.recv(100):
                pass

    async with Receiver(Endpoint(f"tcp-listen://127.0.0.1:{port}", timeout=30)) as receiver:
        await ready(receiver)
        numbers, _ = await asyncio.gather(receive(receiver, 2000), asyncio.to_thread(call))
    assert numbers == list(range(2000))


@in_a_loop
async def test_a_caller_that_is_not_allowed_is_hung_up_on():
    port = free_port()
    async with Receiver(Endpoint(f"tcp-listen://127.0.0.1:{port}", allow=("127.0.0.2",))) as receiver:
        await ready(receiver)
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        assert await reader.read() == b""
        writer.close()
    assert receiver.tally.dropped == {"refused_senders": 1}


@pytest.mark.parametrize("scheme", ["udp-listen", "tcp-listen"])
@in_a_loop
async def test_sources_share_a_port_and_each_gets_its_own_stream(scheme):
    port = free_port(socket.SOCK_DGRAM if scheme == "udp-listen" else socket.SOCK_STREAM)
    url, callers = f"{scheme}://127.0.0.1:{port}", []
    async with Receiver(Endpoint(url, 1)) as one, Receiver(Endpoint(url, 2)) as two:
        await ready(one, two)
        for idcode in (2, 1):
            frames = [pmu(idcode).cfg2(), *counting(pmu(idcode), 2, 10 * idcode)]
            if scheme == "udp-listen":
                send_datagrams(port, frames)
            else:
                callers.append((await asyncio.open_connection("127.0.0.1", port))[1])
                callers[-1].write(b"".join(frames))
        assert (await receive(one, 2), await receive(two, 2)) == ([10, 11], [20, 21])
        assert not one.tally.dropped + two.tally.dropped
    for caller in callers:
        caller.close()


@in_a_loop
async def test_datagrams_past_the_buffer_are_counted(monkeypatch):
    monkeypatch.setattr(link, "OVERFLOW_BYTES", 2 * len(STREAM[1]))
    port = free_port(socket.SOCK_DGRAM)
    async with Receiver(Endpoint(f"udp-listen://127.0.0.1:{port}")) as receiver:
        await ready(receiver)
        send_datagrams(port, STREAM)
        await until(lambda: receiver.tally.dropped == {"overflow_datagrams": 1})
        assert await receive(receiver, 2) == [0, 1]


@in_a_loop
async def test_a_port_in_use_is_named_and_taken_once_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as other:
        async with Receiver(Endpoint(f"tcp-listen://127.0.0.1:{other.getsockname()[1]}")) as receiver:
            await until(lambda: receiver.failures)
            assert "address already in use" in receiver.tally.last_error
            other.close()
            await ready(receiver)


@in_a_loop
async def test_silence_at_a_listening_port_is_explained():
    with pytest.raises(InputError, match="check the device's destination address"):
        await listen(Endpoint(f"udp-listen://127.0.0.1:{free_port(socket.SOCK_DGRAM)}", timeout=0.1), 1, print)
