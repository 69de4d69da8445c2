"""`gridjac model`, `state` and `design`, and their page of the manual."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from service.commands.design import design
from service.commands.model import model
from service.commands.state import state
from service.errors import USER_ERRORS

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs/tools.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def run(line):
    app = typer.Typer()
    for command in (model, state, design):
        app.command()(command)
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def document(line):
    return json.loads(run(f"{line} --json"))


def test_the_manuals_examples_run():
    printed = "".join(map(run, re.findall(r"^gridjac (.*)", MANUAL, re.MULTILINE)))
    for words in ("4 Town", "Removed: line 17 (p at bus 2 to 3)", "ratings", "After 10 snapshots", "of P:49"):
        assert words in printed
    assert Path("design.png").read_bytes().startswith(b"\x89PNG")
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1])


def test_model_gives_the_known_losses_and_a_buss_rows():
    solved = document("model case14")
    assert solved["losses_mw"] == pytest.approx(13.393, abs=1e-3)
    assert (solved["buses"][13]["vm"], solved["buses"][13]["va_deg"]) == pytest.approx((1.0355, -16.034), abs=1e-3)
    assert len(solved["jacobian"]["rows"]) == 22
    assert re.search(r"theta:8 +6\.568", run("model case14 --bus 8"))  # V7 V8 / x


def test_state_reproduces_the_three_buses_of_nor_et_al():
    Path("three.m").write_text(
        """mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 138 1 1.1 0.9; 3 1 0 0 0 0 1 1 0 138 1 1.1 0.9];
        mpc.gen = [1 0 0 300 -300 1 100 1 300 0];
        mpc.branch = [1 2 0.01 0.03 0 0 0 0 0 0 1; 1 3 0.02 0.05 0 0 0 0 0 0 1; 2 3 0.03 0.08 0 0 0 0 0 0 1];"""
    )
    Path("three.csv").write_text(
        """kind,bus,to,value,sigma
        v,1,,1.006,0.004\nv,2,,0.968,0.004\np,2,,-0.501,0.01\nq,2,,-0.286,0.01
        p,1,2,0.888,0.008\np,1,3,1.173,0.008\nq,1,2,0.568,0.008\nq,1,3,0.663,0.008"""
    )
    buses = document("state three.m three.csv")["buses"]
    assert [bus["vm"] for bus in buses] == pytest.approx([0.9996, 0.9741, 0.9439], abs=1e-4)
    assert np.deg2rad([bus["va_deg"] for bus in buses]) == pytest.approx([0, -0.022, -0.048], abs=5e-4)


def test_state_says_what_it_cannot_see_or_trust():
    Path("few.csv").write_text("kind,bus,to,value,sigma\nv,1,,1.02,0.004\np,1,2,0.4,0.01\nq,1,2,0.06,0.01\n")
    printed = run("state examples/four_bus.m few.csv")
    assert "Unobservable buses: 3, 4." in printed
    assert "bad data would go unseen" in printed
    assert document("state examples/four_bus.m few.csv")["buses"][2]["vm"] is None
    assert "do not trust" in run("state examples/four_bus.m examples/four_bus.csv --keep-bad-data")


def test_design_advises_within_the_units_limits():
    advice = document("design examples/four_bus.m")
    slack, unit = advice["set_points"]
    assert (slack["slack"], unit["bus"], unit["present"]["p_mw"]) == (True, "2", pytest.approx(100))
    assert 20 <= unit["advised"]["p_mw"] <= 220.001
    assert advice["variance_removed"] > advice["variance_removed_unmoved"] > 0
    assert sum(branch["variance_after"] for branch in advice["branches"]) == pytest.approx(advice["variance_after"])


def test_a_simulation_stops_at_its_tolerance():
    loop = document("design examples/four_bus.m --simulate --tolerance 20")
    assert loop["designed"][-1]["variance"] < 20 < loop["designed"][-2]["variance"]
    assert len(loop["constant"]) == len(loop["designed"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model case15", "no such file, nor a built-in case; those are case4gs"),
        ("model examples/four_bus.csv", "four_bus.csv: this is not a grid model"),
        ("model case9 --bus 10", "case9 has no bus '10'"),
        ("state case9 examples/four_bus.csv", "line 13: no branch joins buses 1 and 2"),
        ("design case9 --plot x.png", "add --simulate"),
        ("design case9 --simulate --plot x.txt", "should end in one of .png"),
        ("design case9 --noise 0", "the noise is 0"),
        ("design case9 --penalty -1", "the penalty is -1"),
    ],
)
def test_bad_input_gets_a_message(line, message):
    with pytest.raises(USER_ERRORS, match=message):
        run(line)
