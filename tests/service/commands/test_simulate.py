import json
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from estimators import ABSENT
from service.cases import load_case
from service.commands.inspect import inspect
from service.commands.replay import replay
from service.commands.simulate import simulate
from service.errors import USER_ERRORS, UsageError
from service.site import load_site
from tests.support.commands import Command

MANUAL = Path(__file__).parents[3] / "docs" / "simulator.md"


@pytest.fixture
def gridjac(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    for verb in (simulate, replay, inspect):
        app.command()(verb)
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_the_manuals_recording_replays_with_its_switchings(gridjac):
    record, play = re.findall(r"^gridjac (.*trip\.c37.*)$", MANUAL.read_text(), re.MULTILINE)
    assert f"gridjac {play}" in gridjac(record).stdout
    alerts = json.loads(gridjac(f"{play} --json").stdout)["alerts"]
    assert [(alert["kind"], alert["branch"], alert["time"][11:19]) for alert in alerts] == [
        ("branch_opened", "L7", "00:01:00"),
        ("branch_closed", "L7", "00:01:15"),
    ]


def test_the_manuals_python_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], {})
    assert 0 < float(capsys.readouterr().out) < 0.05


def test_a_sparse_grid_comes_with_records_that_its_site_file_names(gridjac):
    Path("runs").mkdir()
    gridjac("simulate case39 --out runs/a.c37 --seconds 1 --pmu-share 0.3 --line-side 0.5 --reclose L3@0.2")
    grid, true = load_site(Path("runs/a.toml")).grid(), load_case("case39")
    assert len({channel.split("/")[0] for channel in grid.channels}) == 12
    assert (grid.voltage != ABSENT).sum() == len(set(grid.topology.ends[grid.line_voltage != ABSENT])) == 6
    assert np.std((1 / grid.prior.series).imag / (1 / true.parameters.series).imag) == pytest.approx(0.04, rel=0.3)
    assert grid.zero_injection.sum() == 10
    (stream,) = json.loads(gridjac("inspect runs/a.c37 --json").stdout)["streams"]
    assert set(grid.channels) <= {channel["name"] for channel in stream["channels"]}


def test_it_serves_what_its_site_file_says_and_stops_on_a_signal(gridjac, tmp_path):
    with Command(tmp_path, "simulate", "case9", "--port", 0, "--backlog", 5) as simulator:
        simulator.prints("gridjac serve case9.toml")
        (source,) = load_site(tmp_path / "case9.toml").sources
        (stream,) = json.loads(gridjac(f"inspect {source.url} --seconds 1 --json").stdout)["streams"]
        assert stream["idcode"] == source.idcode
        assert stream["channels"][0]["magnitude"] == pytest.approx(345e3 / 3**0.5, rel=0.05)
        assert simulator.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize("name", ["a.c37", "a.toml"])
def test_no_file_is_overwritten_unasked(gridjac, name):
    Path(name).write_text("mine")
    with pytest.raises(UsageError, match=f"{name} exists"):
        gridjac("simulate case9 --out a.c37 --seconds 1")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    gridjac("simulate case9 --out a.c37 --seconds 1 --force")
    assert Path(name).read_bytes() != b"mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trip L3", "a branch and the seconds"),
        ("--close L3@nan", "a branch and the seconds"),
        ("--trip L30@1", "no branch 'L30'; its branches are L1 to L9"),
        ("--trip L3@300", "ends at 300 s"),
        ("--trip L9@10 --trip L7@20", "with L7 open, case9 has no power flow solution"),
        ("--fault L9@10 --fault L7@20", "with L7 open and L9 open, case9 has no power flow solution"),
        ("--trip-unit 5@10", "bus 5 of case9 has no unit"),
        ("--load-step 4@10", "bus 4 of case9 has no load"),
        ("--load-step 5", "a bus and the seconds"),
        ("--record-error 0.1 --no-records", "not both"),
        ("--unmetered 10", "no bus '10'"),
        ("--nominal-hz 55", "50 or 60"),
        ("--copies 200 --pmus-per-stream 1000", "1000 PMUs are too many for one stream"),
        ("--out a.csv", "ends in .c37"),
        ("--site a.c37", "the same file"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(gridjac, flags, message):
    with pytest.raises(USER_ERRORS, match=message):
        gridjac(f"simulate case9 --out a.c37 {flags}")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [("case300 --port 65535", "3 streams need as many ports"), ("case39 --out a.c37 --wander 0.5", "a wander of 0.5")],
)
def test_what_cannot_go_on_says_why(gridjac, line, message):
    with pytest.raises(UsageError, match=message):
        gridjac(f"simulate {line}")
