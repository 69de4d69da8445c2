import asyncio
import json
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from pmu_adapters.c37118.codec import Command
from pmu_adapters.c37118.device import Device
from service.commands.inspect import inspect
from service.commands.simulate import simulate
from service.errors import USER_ERRORS
from service.simulator import Simulation, Wire
from service.site import load_site
from tests.support.c37118 import counting, pmu, times
from tests.support.captures import capture, over_udp
from tests.support.devices import Scripted, in_a_loop

PMU = pmu(channels=("V", "I"))
MANUAL = (Path(__file__).parents[3] / "docs" / "connecting.md").read_text(encoding="utf-8")


def gridjac(*words):
    app = typer.Typer()
    for command in (inspect, simulate):
        app.command()(command)
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def inspected(*words):
    return json.loads(gridjac("inspect", *words, "--json"))


@pytest.fixture
def saved(tmp_path):
    def save(*pieces, name="pmu.c37"):
        (tmp_path / name).write_bytes(b"".join(pieces))
        return tmp_path / name

    return save


def test_it_gives_the_last_frame_as_sent(saved):
    last = PMU.data(times(1, 3) + 7, [100j, np.nan], stat=0x2000)
    found = inspected(saved(PMU.cfg2(), *counting(PMU, 3), *last))
    (stream,) = found["streams"]
    assert (stream["idcode"], stream["data_frames"], stream["last_time"]) == (7, 4, "2026-01-01T00:00:00.100007Z")
    assert stream["channels"] == [
        {"name": "A/V", "magnitude": pytest.approx(100), "angle_deg": pytest.approx(90), "missing": 0},
        {"name": "A/I", "magnitude": None, "angle_deg": None, "missing": 1},
    ]
    assert found["flagged"] == {"A": {"sync_lost": 1}}


def test_it_says_how_clean_a_recording_is(saved):
    frames = counting(PMU, 10)
    path = saved(b"junk", PMU.cfg2(), *(frames[n] for n in (0, 1, 1, 3, 2, 6, 7, 8, 9)), frames[0][:20])
    text = gridjac("inspect", path)
    assert "80.0% complete, 2 missing, 1 repeated, 1 out of order" in text
    assert "Dropped: garbage_bytes 4, truncated 1" in text
    assert re.search(r"Last error: the frame at byte \d+ is cut short", text)


def test_a_changed_configuration_is_one_stream_and_two_devices_are_two(saved):
    other = pmu(station="B")
    (stream,) = inspected(saved(PMU.cfg2(), *counting(PMU, 3), other.cfg2(), *counting(other, 2, 3)))["streams"]
    assert (stream["data_frames"], stream["configuration_changes"], stream["channels"][0]["name"]) == (5, 1, "B/V")
    senders = {b"\x0a\0\0\1": PMU, b"\x0a\0\0\2": other}
    packets = [over_udp(b"".join([each.cfg2(), *counting(each, 3)]), sender) for sender, each in senders.items()]
    assert len(inspected(saved(capture(packets), name="two.pcap"))["streams"]) == 2


def test_a_dead_pmu_under_a_clean_stat_is_pointed_out(saved):
    (warning,) = inspected(saved(PMU.cfg2(), *PMU.data(times(3), 0, hertz=65.536)))["warnings"]
    assert warning == "every phasor is zero or missing in every frame of A"


def test_it_reads_a_table(saved):
    rows = "".join(f"2026-01-01T00:00:00.{tenth}Z,{100 + tenth},45\n" for tenth in range(10))
    (stream,) = inspected(saved(f"time,A/V.mag,A/V.ang\n{rows}".encode(), name="a.csv"))["streams"]
    assert (stream["data_frames"], stream["rate"], stream["completeness"]) == (10, 10, 1)
    assert stream["channels"][0]["magnitude"] == pytest.approx(109)


def test_it_takes_several_files(saved):
    stream = saved(PMU.cfg2(), *counting(PMU, 3))
    table = saved(b"time,B/V.mag,B/V.ang,B/Status\n0.0,100,45,0\n0.1,100,45,8000\n0.2,x,45,0\n", name="b.csv")
    found = inspected(stream, table)
    assert [(one["source"], one["data_frames"]) for one in found["streams"]] == [(str(stream), 3), (str(table), 3)]
    assert (found["flagged"], found["dropped"]) == ({"B": {"invalid_or_test_mode": 1}}, {"unreadable_cells": 1})
    assert found["warnings"][0].startswith(f"{table}: line 4")
    assert f"\n{table}\nRecording: 3 data frames" in gridjac("inspect", stream, table)


def test_control_characters_in_names_do_not_reach_the_terminal(saved):
    name = "A\x1b[2J\x9b\x7f\u202e/V"
    path = saved(f"time,{name}.mag,{name}.ang\n0.0,100,45\n0.1,100,45\n".encode(), name="a.csv")
    assert inspected(path)["streams"][0]["channels"][0]["name"] == name
    for printed in (gridjac("inspect", path), gridjac("inspect", path, "--json")):
        assert printed.replace("\n", "").isprintable()
    missing = [sys.executable, "-c", "from service.cli import main; main()", "inspect", name]
    assert "A?[2J???/V: No such file" in subprocess.run(missing, capture_output=True, text=True).stderr


@in_a_loop
async def test_it_visits_a_device_and_can_record_it(tmp_path):
    async with Device(PMU, backlog=30) as device:
        device.send(PMU.data(int(time.time() - 3600) * 10**6 + np.arange(30) * 33_333, 100))
        words = device.url, "--idcode", 7, "--seconds", 0.2, "--timeout", 30, "--record", tmp_path / "a.c37"
        found = await asyncio.to_thread(inspected, *words)
    assert (found["state"], found["streams"][0]["data_frames"]) == ("receiving", 30)
    assert found["streams"][0]["clock_offset_seconds"] == pytest.approx(-3600, abs=60)
    assert "behind this host's clock" in found["warnings"][0]
    assert inspected(tmp_path / "a.c37")["streams"][0]["data_frames"] == 30


@in_a_loop
async def test_a_device_that_falls_silent_is_shown_as_lost_with_its_header():
    answers = {Command.CFG2: [PMU.cfg2()], Command.START: counting(PMU, 3), Command.HEADER: [PMU.header("[b]Relay 5")]}
    async with Scripted(answers) as device:
        text = await asyncio.to_thread(gridjac, "inspect", device.url, "--idcode", 7, "--seconds", 50, "--timeout", 1)
    assert "(the connection was lost)\nHeader: [b]Relay 5\n" in text
    assert "has sent no data frame for 1 s" in text


def test_a_closed_port_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(USER_ERRORS, match=r"cannot reach 127.0.0.1:\d+: connection refused"):
            inspected(f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_mistakes_in_the_command_are_named(saved):
    path = saved(PMU.cfg2(), *counting(PMU, 3))
    for words, cause in [
        (["127.0.0.1:4712"], "write tcp://127.0.0.1:4712"),
        ([path, "tcp://127.0.0.1:4712"], "one device, or any number of files"),
        ([path, "--cfg3"], "not for a file"),
        ([path, "--idcode", 8], "sends IDCODE 7"),
    ]:
        with pytest.raises(USER_ERRORS, match=cause):
            inspected(*words)


def test_the_manual_shows_what_the_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```console\n(.*?)```", MANUAL, re.S)
    for command in re.findall(r"^\$ gridjac (.*)", example, re.M):
        printed = gridjac(*shlex.split(command))
    shown = [line for line in example.splitlines() if line.strip() != "..." and not line.startswith("$")]
    assert {re.sub(r"[\d, -]+", " ", line) for line in shown} <= set(re.sub(r"[\d, -]+", " ", printed).splitlines())


def test_the_manuals_sources_are_valid(tmp_path):
    sources = "".join(re.findall(r"```toml\n(.*?)```", MANUAL, re.S))
    (tmp_path / "site.toml").write_text(Wire(Simulation("case9")).site_file() + sources)
    assert len({source.name for source in load_site(tmp_path / "site.toml").sources}) == sources.count("[[source]]")
