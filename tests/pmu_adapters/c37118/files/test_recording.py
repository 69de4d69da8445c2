import io
from pathlib import Path

import pytest

from pmu_adapters.c37118.device import Device
from pmu_adapters.c37118.files import Recorder, read_c37
from pmu_adapters.c37118.transport import Endpoint, Receiver
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally
from tests.support.c37118 import counting, decode, numbers_in, pmu
from tests.support.devices import in_a_loop, receive

PMU = pmu()


def test_a_long_file_is_read_a_piece_at_a_time():
    file = io.BytesIO(b"".join([PMU.cfg2(), *counting(PMU, 20_000)]))
    batches = read_c37(file, Tally())
    first = next(batches)
    assert file.tell() < len(file.getvalue()) / 2
    assert numbers_in([first, *batches]) == list(range(20_000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PMU.cfg2(), "a configuration and no data frame"),
        (counting(PMU, 1)[0], "no CFG-2 or CFG-3"),
        (b"time,V\n", "not C37.118"),
        (bytes(5 << 20), "no C37.118 frame in its first 4 MB"),
    ],
    ids=["configuration", "data", "text", "zeros"],
)
def test_a_file_with_nothing_to_decode_says_why(content, cause):
    with pytest.raises(InputError, match=cause):
        list(read_c37(io.BytesIO(content), Tally()))


@in_a_loop
async def test_a_receiver_records_what_the_device_sent(tmp_path):
    async with Device(PMU, backlog=5) as device:
        device.send(counting(PMU, 5))
        async with Receiver(Endpoint(device.url, 7, timeout=30), tmp_path / "new" / "a.c37") as receiver:
            await receive(receiver, 5)
    assert (tmp_path / "new" / "a.c37").read_bytes() == b"".join([PMU.cfg2(), *counting(PMU, 5)])


def test_moving_the_file_begins_a_new_one_that_stands_alone(tmp_path):
    recorder = Recorder(tmp_path / "a.c37", Tally())
    recorder.write([pmu(station="OLD").cfg2(), *PMU.cfg3(30), PMU.cfg2(), *PMU.cfg3(20), *counting(PMU, 2)])
    (tmp_path / "a.c37").rename(tmp_path / "earlier.c37")
    recorder.write(counting(PMU, 2, 2))
    assert (tmp_path / "a.c37").read_bytes() == b"".join([PMU.cfg2(), *PMU.cfg3(20), *counting(PMU, 2, 2)])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_counted_and_recording_resumes(tmp_path):
    (path := tmp_path / "a.c37").symlink_to("/dev/full")
    recorder = Recorder(path, tally := Tally())
    recorder.write([PMU.cfg2(), *counting(PMU, 2)])
    assert tally.dropped == {"not_recorded": 3}
    assert "No space left" in tally.last_error
    path.unlink()
    path.write_bytes(PMU.cfg2()[:30])
    recorder.write(counting(PMU, 2, 2))
    assert numbers_in(decode(path.read_bytes()).batches) == [2, 3]
