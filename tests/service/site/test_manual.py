"""The examples, and those in the manual's pages on the site file and on recordings."""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from pmu_adapters.files import Recording
from pmu_adapters.tables.options import Columns, LongColumns, TableOptions
from service.commands.init import init
from service.commands.inspect import inspect
from service.commands.replay import replay
from service.site import Site, load_site, load_table_keys
from service.site.grid import keys
from service.site.service_keys import EstimatorKeys, Ingest, Metrics, Notify, Source, Webhook, Window

ROOT = Path(__file__).parents[3]
SITE_PAGE, FILES_PAGE = ((ROOT / "docs" / name).read_text("utf-8") for name in ("site-file.md", "files.md"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


@pytest.fixture
def run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    for verb in (init, inspect, replay):
        app.command()(verb)

    def run(line):
        result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_the_example_finds_its_trip_and_its_reactances(run):
    report = json.loads(run(blocks(SITE_PAGE, "sh")[0] + " --json"))
    assert [(alert["kind"], alert["branch"]) for alert in report["alerts"]] == [("branch_opened", "West-South")]
    assert set(report["jacobian"]["row_status"]) == {"good"}
    # The recording is PYPOWER's case4gs, simulated.
    assert [branch["x"] for branch in report["branches"]] == pytest.approx([0.0504, 0.0372, 0.0372, 0.0636], rel=0.03)


def test_the_other_commands_run(run):
    for line in blocks(SITE_PAGE, "sh")[1].splitlines():
        run(line)
    assert [len(load_site(Path(f"from-{name}.toml")).buses) for name in ("case", "recording")] == [14, 4]
    assert "NORTH/IWEST" in run(blocks(FILES_PAGE, "sh")[0])


def test_the_site_files_are_valid():
    grid, substation, channels, case, service = blocks(SITE_PAGE, "toml")
    site = Site.model_validate(tomllib.loads(grid + substation + channels + service))
    assert (len(site.meters), len(site.sources), site.estimator.methods) == (14, 1, ("network", "wls"))
    assert Site.model_validate(tomllib.loads(case)).grid().prior is not None


@pytest.mark.parametrize(("number", "name"), [(0, "BUS4/V"), (1, "North/V"), (2, "BUS4/V"), (3, "BUS4/V")])
def test_the_tables_all_hold_the_same_voltage(tmp_path, number, name):
    site, table = tmp_path / "site.toml", tmp_path / ("historian-1.csv" if number == 3 else "table.csv")
    site.write_text(blocks(FILES_PAGE, "toml")[0])
    table.write_text(blocks(FILES_PAGE, "csv")[number])
    (batch,) = Recording(table, options=load_table_keys(site).table_options(table))
    assert batch.layout.phasors[0] == name
    np.testing.assert_allclose(
        batch.phasors[:, 0], [79674.3, 79675.1] * np.exp(1j * np.radians([-10.31, -10.04])), 1e-4
    )


def test_every_key_is_in_the_manual():
    sections = (
        Site,
        keys.Bus,
        keys.Branch,
        keys.Tie,
        keys.Phasor,
        keys.CaseKeys,
        Source,
        EstimatorKeys,
        Window,
        Ingest,
        Webhook,
        Notify,
        Metrics,
    )
    for page, models in ((SITE_PAGE, sections), (FILES_PAGE, (TableOptions, Columns, LongColumns))):
        names = {field.alias or name for model in models for name, field in model.model_fields.items()}
        assert {name for name in names if not re.search(rf"[`\[]{name}[`\]]", page)} == set()
