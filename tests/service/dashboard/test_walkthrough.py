"""docs/walkthrough.md, with other ports and a shorter wait."""

import os
import re
import shlex
import signal
import tomllib
from pathlib import Path

import httpx
import pytest

from tests.support.commands import Command
from tests.support.processes import PATIENCE, free_port, wait_until

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser

PAGE = (Path(__file__).parents[3] / "docs/walkthrough.md").read_text()
SHORTER = {"@160": "@100", "@220": "@110"}  # both then fall in the backlog


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)\n```", PAGE, re.DOTALL)


def output_of(folder, words):
    with Command(folder, *words) as command:
        assert command.process.wait(PATIENCE) == 0, command.output
        return command.output


def test_the_walkthrough_leads_to_its_trip(page, tmp_path):
    port = str(free_port())
    *commands, curls = blocks("sh")
    for old, new in (SHORTER | {"4712": port}).items():
        commands = [command.replace(old, new) for command in commands]
    quiet, inspecting, drafting, tripping, serving = (shlex.split(command)[1:] for command in commands)
    _, drafted, alerted = blocks("text")

    with Command(tmp_path, *quiet, "--port", port) as simulator:
        simulator.prints("16 PMUs")
        said = [output_of(tmp_path, words) for words in (inspecting, drafting)]
        assert simulator.stop(signal.SIGINT) == 0
    assert "BUS1/I1" in said[0] and "Nothing was dropped or flagged." in said[0]
    assert drafted in said[1] and "Warning" not in said[1]
    assert tomllib.loads(*blocks("toml"))["branch"][0] in tomllib.loads((tmp_path / "site.toml").read_text())["branch"]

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
        page.goto(str(client.base_url))
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator("#alerts article", has_text="Branch opened")).to_contain_text(alerted)
