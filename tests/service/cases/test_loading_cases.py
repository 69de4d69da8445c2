"""A CASE of each format, as the commands and the site file take it."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
from pypower.case14 import case14
from scipy.io import savemat
from typer.testing import CliRunner

from estimators import builtin_case, read_matpower
from estimators.grid.matpower import binary
from pmu_adapters.errors import InputError
from service.cases import is_case, load_case
from service.commands.init import init
from service.commands.inspect import inspect
from service.commands.model import model
from service.commands.simulate import simulate
from service.site import load_site
from tests.support.models import THREE_BUSES, raw, solved

FOUR_BUS = (Path(__file__).parents[3] / "examples/four_bus.m").read_text()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    app = typer.Typer()
    for command in (model, init, inspect, simulate):
        app.command()(command)
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_raw_file_in_any_encoding_goes_through_model_init_and_a_site_file(encoding):
    Path("plan.RAW").write_text(raw(), encoding, newline="\r\n")
    document = json.loads(run("model plan.RAW --json"))
    assert (document["buses"][1]["name"], document["branches"][1]["circuit"]) == ("SÜD", "B")
    assert [bus["base_kv"] for bus in tomllib.loads(run("init plan.RAW"))["bus"]] == [230, 230, 115]
    Path("site.toml").write_text('[case]\nfile = "plan.RAW"\n[[bus]]\nid = "3"\nvoltage = "TOWN/V"')
    assert [branch.id for branch in load_site(Path("site.toml")).branches] == ["1-2-A", "1-2-B", "2-3-T1"]


@pytest.mark.parametrize("as_struct", [True, False])
def test_a_mat_file_gives_its_case(as_struct):
    tables = case14() | {"bus_name": np.array([f"Bus {number}" for number in range(1, 15)], object)}
    savemat("case.mat", {"anything": tables} if as_struct else tables, do_compression=as_struct)
    case = load_case("case.mat")
    assert (solved(case), case.bus_names[13]) == (solved(builtin_case("case14")), "Bus 14")


def test_a_mat_file_with_no_case_or_past_the_limit_is_refused(monkeypatch):
    savemat("other.mat", {"volts": np.zeros(1 << 18)}, do_compression=True)
    with pytest.raises(InputError, match="holds no MATPOWER case"):
        load_case("other.mat")
    monkeypatch.setattr(binary, "MOST_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MB"):
        load_case("other.mat")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("init plan.epc", "this is a PSLF model, which gridjac does not read; give a MATPOWER"),
        ("init plan.json", "not a grid model of a format that gridjac knows"),
        ("model plan.txt", "not a grid model of a format that gridjac knows"),
        ("inspect plan.epc", "a PSLF model, and not a recording"),
        ("inspect plan.raw", "a PSS/E RAW model, and not a recording"),
    ],
)
def test_a_model_is_not_called_a_bad_table(line, message):
    Path(line.split()[1]).write_text(raw() if "raw" in line else "title\n1, 2, 3\n")
    with pytest.raises(InputError, match=message):
        run(line)


def test_recordings_are_not_taken_for_models():
    Path("frames.raw").write_bytes(b"\xaa\x31\x00\x20" * 100)
    Path("table.csv").write_text("0, 100.0, 33, 0\n" * 9)
    assert not is_case(Path("frames.raw")) and not is_case(Path("table.csv"))


def test_control_characters_in_names_do_not_reach_the_terminal(caplog):
    path = Path("a\x1b[2J.raw")
    path.write_text(raw(bus=THREE_BUSES["bus"].replace("NORTH", "N\x1b]0;x\x07\x9b"), branch="1,2,'\x1bZ',0,0,0"))
    Path("case.m").write_text(FOUR_BUS.replace("Town", "To\x1b[31mwn"))
    printed = "".join(run(f"model {name} {flag}") for name in (path, "case.m") for flag in ("", "--json"))
    assert "To [31mwn" in printed and "1-2- Z" in caplog.messages[0]
    assert not set("\x1b\x07\x9b") & set(printed + "".join(caplog.messages))


def test_a_matpower_case_may_have_a_tie_and_says_that_its_dc_lines_are_left_out():
    case = read_matpower(FOUR_BUS + "\nmpc.branch(1, 3:4) = 0; mpc.dcline = [1 2 1 10 9];")
    assert solved(case)["2"] == pytest.approx(solved(case)["1"], abs=1e-4)
    assert "no impedance" in case.notes[0] and "DC lines" in case.notes[1]


def test_an_assumed_base_voltage_is_said_where_it_matters(caplog):
    assert json.loads(run("model case14 --json"))["buses"][0]["base_kv"] is None and not caplog.messages
    assert "so 138 kV is assumed" in " ".join(run("init case14").replace("#", "").split())
    run("simulate case14 --seconds 1 --out frames.c37 --site simulated.toml")
    assert caplog.messages == ["case14 gives no base voltage, so 138 kV is assumed."]
    caplog.clear()
    buses = '[[bus]]\nid = "1"\nvoltage = "A/V"\nbase_kv = 69\n[[bus]]\nid = "2"\nvoltage = "B/V"'
    Path("site.toml").write_text(f'[case]\nfile = "case14"\n{buses}')
    assert [bus.base_kv for bus in load_site(Path("site.toml")).buses[:2]] == [69, 138]
    assert "for bus 2, so 138 kV is assumed; give base_kv" in caplog.text
