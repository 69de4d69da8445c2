"""docs/walkthrough.md, with other ports and shorter waits, and the pages that must keep up with the code."""

import configparser
import os
import re
import shlex
import signal
import tomllib
from pathlib import Path

import httpx
import typer
from typer.testing import CliRunner

from service.commands.init import init
from service.commands.inspect import inspect
from service.commands.serve import serve
from service.documents.alerts import AlertKind
from tests.support.commands import Command
from tests.support.processes import PATIENCE, free_port, wait_until

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/walkthrough.md").read_text()
SHORTER = {"--backlog 120": "--backlog 30", "@160": "@25", "@220": "@29"}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)\n```", PAGE, re.DOTALL)


def verbs():
    app = typer.Typer()
    for verb in (inspect, init, serve):
        app.command()(verb)
    return app


def test_the_walkthrough_leads_to_its_trip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    port = str(free_port())
    *commands, curls = blocks("sh")
    for old, new in (SHORTER | {"4712": port}).items():
        commands = [command.replace(old, new) for command in commands]
    quiet, inspecting, drafting, tripping, serving = (shlex.split(command)[1:] for command in commands)
    _, drafted, alerted = blocks("text")

    with Command(tmp_path, *quiet, "--port", port) as simulator:
        simulator.prints("16 PMUs")
        said = [CliRunner().invoke(verbs(), [*words, "--seconds", "0.3"]).output for words in (inspecting, drafting)]
        assert simulator.stop(signal.SIGINT) == 0
    assert "BUS1/I1" in said[0] and "Nothing was dropped or flagged." in said[0]
    assert drafted in said[1] and "Warning" not in said[1]
    assert tomllib.loads(*blocks("toml"))["branch"][0] in tomllib.loads(Path("site.toml").read_text())["branch"]

    with (
        Command(tmp_path, *tripping, "--port", port),
        Command(
            tmp_path, *serving, "--port", 0, env={k: v for k, v in os.environ.items() if "GRIDJAC" not in k}
        ) as service,
        httpx.Client(base_url=service.prints(r"http://\S+")[0], trust_env=False, timeout=PATIENCE) as client,
    ):
        alerts, rows, advice = (line.partition(":8000")[2] for line in curls.splitlines())
        found = wait_until(lambda: (found := client.get(alerts).json()["alerts"])[1:] and found, lambda: service.output)
        assert [(one["kind"], one["branch"]) for one in found] == [("branch_opened", "L28"), ("branch_closed", "L28")]
        assert found[0]["message"].startswith(alerted)
        assert client.get(rows).json()["rows"] == ["P:16", "Q:16"]
        assert "placement" in [one["kind"] for one in client.get(advice).json()["advice"]]
        assert 40 <= client.get("/v1/jacobian").json()["row_status"].count("good") <= 52
        assert service.stop(signal.SIGINT) == 0


def test_each_kind_of_alert_has_its_section():
    assert re.findall(r"^## `(\w+)`", (ROOT / "docs/alerts.md").read_text(), re.MULTILINE) == list(AlertKind)


def test_the_systemd_unit_keeps_its_data_where_it_may_write():
    unit = configparser.ConfigParser(interpolation=None, strict=False)
    unit.read(ROOT / "examples/gridjac.service")
    _, verb, *words = shlex.split(unit["Service"]["ExecStart"])
    given = typer.main.get_command(verbs()).commands[verb].make_context(verb, words).params
    assert Path(given["data_dir"]) == Path("/var/lib", unit["Service"]["StateDirectory"])
