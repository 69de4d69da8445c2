import asyncio
import json
import shlex
import shutil
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from pmu_adapters.errors import InputError
from service.commands.init import init
from service.commands.replay import replay
from service.commands.simulate import simulate
from service.errors import UsageError
from service.simulator import Broadcast, Currents, Instruments, Simulation, Wire
from service.site import load_site
from tests.support.devices import free_port, in_a_loop
from tests.support.tables import HEADER, joined, rows


@pytest.fixture
def gridjac(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    for verb in (init, replay, simulate):
        app.command()(verb)
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_a_recording_alone_leads_to_a_jacobian_by_the_command_that_is_suggested(gridjac):
    simulation = Simulation("case4gs", Instruments(currents=Currents.BRANCHES), seed=1, wander=0.03)
    Wire(simulation, pmus_per_stream=2).record(Path("pmus.c37"), simulation.runs(15))
    suggested = gridjac("init pmus-1.c37 pmus-2.c37 --out site.toml").stderr.splitlines()[-1]
    report = json.loads(gridjac(suggested.replace("gridjac", "") + " --json").stdout)
    assert set(report["jacobian"]["row_status"]) == {"good"}
    found, true = (
        sorted(b["x"] for b in report["branches"]),
        sorted((1 / simulation.physics.case.parameters.series).imag),
    )
    assert found == pytest.approx(true, rel=0.05)


@in_a_loop
async def test_devices_and_a_case_give_sources_and_channels(gridjac):
    wire = Wire(Simulation("case9", seed=1), pmus_per_stream=9)
    async with Broadcast(wire, port=0, backlog=2) as broadcast:
        await broadcast.run(2)
        await asyncio.to_thread(gridjac, f"init case9 {broadcast.urls[0]} --seconds 0.1 --out site.toml")
    site = load_site(Path("site.toml"))
    assert [(source.url, source.idcode) for source in site.sources] == [(broadcast.urls[0], 1)]
    assert site.grid().channels == wire.simulation.grid.channels


def test_the_simulators_defaults_give_every_branch_and_a_draft_with_none_warns(gridjac):
    gridjac("simulate case9 --seconds 5 --out all.c37")
    said = gridjac("init all.c37").stderr
    assert "branches: 9" in said and "Warning" not in said
    gridjac("simulate case9 --seconds 5 --out injections.c37 --currents injections")
    assert "Warning: it has no branch" in gridjac("init injections.c37").stderr
    assert "Warning" not in gridjac("init case9 injections.c37").stderr


def test_the_case_is_named_as_seen_from_the_site_file(gridjac):
    shutil.copy(Path(__file__).parents[3] / "examples/four_bus.m", ".")
    path = Path("sites/site.toml")
    path.parent.mkdir()
    gridjac(f"init four_bus.m --out {path}")
    path.write_text(path.read_text().replace("# [case]\n# file", "[case]\nfile"))
    assert load_site(path).records() is not None


def test_the_keys_that_a_table_needed_are_carried_over(gridjac):
    Path("a.csv").write_text(joined([HEADER, *rows(lambda us: f"03/04/2026 00:00:{us % 10**7 / 1e6:06.3f}")]), "utf-8")
    with pytest.raises(InputError, match=r"day_first.*--site"):
        gridjac("init a.csv")
    Path("layout.toml").write_text("[[table]]\nday_first = true")
    result = gridjac("init a.csv --site layout.toml")
    assert "[[table]]\nday_first = true" in result.stdout and "two buses or more" in result.stderr


def test_a_file_is_overwritten_only_on_request(gridjac):
    Path("site.toml").write_text("mine")
    with pytest.raises(UsageError, match="--force"):
        gridjac("init case9 --out site.toml")
    assert Path("site.toml").read_text() == "mine"
    gridjac("init case9 --out site.toml --force")
    assert len(load_site(Path("site.toml")).buses) == 9


@pytest.mark.parametrize(("words", "cause"), [("case_14", "did you mean 'case14'"), ("case9 case14", "one case")])
def test_wrong_arguments_are_explained(gridjac, words, cause):
    with pytest.raises(UsageError, match=cause):
        gridjac(f"init {words}")


def test_a_device_that_is_not_there_leaves_no_file(gridjac):
    port = free_port()
    with pytest.raises(InputError, match=str(port)):
        gridjac(f"init tcp://127.0.0.1:{port} --out site.toml")
    assert not Path("site.toml").exists()
