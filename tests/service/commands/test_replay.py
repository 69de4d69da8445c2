import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import typer
from typer.testing import CliRunner

from estimators.batch import BATCH_METHODS
from estimators.monitor import METHODS
from service.commands.replay import replay
from service.errors import USER_ERRORS
from service.simulator import EXACT, Simulation, Switching, Wire

EXAMPLES = Path(__file__).parents[3] / "examples"


def run(*words):
    app = typer.Typer()
    app.command()(replay)
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def refusal(*words):
    with pytest.raises(USER_ERRORS) as raised:
        run(*words)
    return str(raised.value)


def dense(document):
    matrix, entries = np.zeros((len(document["rows"]), len(document["columns"]))), document["entries"]
    matrix[entries["row"], entries["column"]] = entries["value"]
    return matrix


def record(folder, simulation, seconds, **keys):
    wire = Wire(simulation, pmus_per_stream=5)
    (folder / "site.toml").write_text(wire.site_file(**keys))
    return [folder / "site.toml", *wire.record(folder / "pmus.c37", simulation.runs(seconds))]


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    simulation = Simulation("case9", EXACT, wander=0.05)
    return record(tmp_path_factory.mktemp("exact"), simulation, 10), simulation.physics.jacobian().matrix().toarray()


@pytest.fixture(scope="module")
def tripped(tmp_path_factory):
    simulation = Simulation("case9", seed=2, wander=0.05, switchings=[Switching(30, "L5")])
    return record(tmp_path_factory.mktemp("tripped"), simulation, 33, case={"file": "case9"})


@pytest.mark.parametrize("method", [*METHODS, *(method for method in BATCH_METHODS if method != "neural")])
def test_each_method_finds_the_jacobian(exact, method):
    files, truth = exact
    neighbours = ["--neighbours-only"] if method in BATCH_METHODS else []
    report = json.loads(run(*files, "--json", "--method", method, *neighbours).stdout)
    assert (report["jacobian"]["method"], report["jacobian"]["time"]) == (method, "2026-01-01T00:00:09.966667Z")
    served = np.unique(report["jacobian"]["entries"]["row"])  # a regression needs an injection that moves
    assert len(served) >= (14 if method == "network" else 8)
    assert np.linalg.norm((dense(report["jacobian"]) - truth)[served]) < 0.03 * np.linalg.norm(truth[served])
    assert (report["frames"], len(report["branches"]), report["alerts"]) == (300, 9, [])
    assert bool(report["stability"]["held_buses"]) == (len(served) < 14)


def test_the_summary_tells_of_a_trip_and_of_the_records(tripped):
    summary = run(*tripped).stdout
    for words in ("990 frames over 33.0 s", "Jacobian by network", "open: L5", "L5 (in_service)", "branch_opened"):
        assert words in summary


def test_a_batch_fit_does_not_mix_topologies(tripped):
    def entries(*flags):
        report = json.loads(run(*tripped, "--json", "--method", "lse", "--neighbours-only", *flags).stdout)
        return report["jacobian"]["entries"]

    assert entries() == entries("--frames", 90)


def test_a_file_holds_the_scaled_jacobian_and_stability_is_not_scaled(exact, tmp_path):
    plain = json.loads(run(*exact[0], "--json").stdout)
    scaled = json.loads(run(*exact[0], "--json", "--scaling", "lnv", "--out", tmp_path / "j.mtx").stdout)
    assert np.array_equal(scipy.io.mmread(tmp_path / "j.mtx").toarray(), dense(scaled["jacobian"]))
    assert scaled["jacobian"]["columns"][-1] == "lnV:9"
    assert scaled["jacobian"]["entries"] != plain["jacobian"]["entries"]
    assert scaled["stability"] == plain["stability"]


def test_a_truncated_file_is_used_with_a_warning(exact, tmp_path):
    site, first, second = exact[0]
    (tmp_path / "[cut].c37").write_bytes(second.read_bytes()[:-7])
    result = run(site, first, tmp_path / "[cut].c37")
    assert "[cut].c37: 299 frames" in result.stdout and "1 truncated" in result.stdout
    assert "warning" in result.stderr


def test_a_file_is_overwritten_only_by_force(exact, tmp_path):
    out = tmp_path / "mine.csv"
    out.write_text("mine")
    assert "--force" in refusal(*exact[0], "--out", out)
    assert out.read_text() == "mine"
    run(*exact[0], "--out", out, "--force")
    assert out.read_text().startswith("row,column")


def test_a_damaged_row_is_told_of_once(tmp_path):
    (tmp_path / "cut.csv").write_bytes((EXAMPLES / "phasors.csv").read_bytes()[:60_000])
    assert run(EXAMPLES / "site.toml", tmp_path / "cut.csv").stderr.count("is left out") == 1


def test_mistakes_are_named(exact, tmp_path):
    site, first, second = exact[0]
    mistyped = tmp_path / "site.toml"
    mistyped.write_text(site.read_text().replace("BUS4/V", "BUS4/U"))
    assert "did you mean 'BUS4/V'" in refusal(mistyped, first, second)
    assert "no source has channel 'BUS6/V'" in refusal(site, first)
    assert "the site file comes first" in refusal(first, site)
    assert "for the batch methods" in refusal(site, first, second, "--normalise")
    assert "at most 51020" in refusal(site, first, second, "--method", "tls-element", "--frames", 60_000)
    assert "should end in one of" in refusal(site, first, second, "--out", tmp_path / "j.xlsx")
    assert "frames" in refusal(site, first, second, "--method", "lse", "--frames", 5)


def test_a_series_holds_what_shorter_replays_end_on(exact, tmp_path):
    out, branches, plot = tmp_path / "j.parquet", tmp_path / "b.csv", tmp_path / "margin.svg"
    whole = run(*exact[0], "--json", "--from", 1, "--every", 2, "--out", out, "--branches", branches, "--plot", plot)
    assert whole.stdout == run(*exact[0], "--json", "--from", 1).stdout
    series = pd.read_parquet(out)
    short = json.loads(run(*exact[0], "--json", "--from", 1, "--until", "2026-01-01T00:00:08Z").stdout)
    assert (short["frames"], short["first_time"]) == (211, "2026-01-01T00:00:01.000000Z")
    assert series[series.time == short["last_time"]].value.tolist() == short["jacobian"]["entries"]["value"]
    assert series.time.dt.second.unique().tolist()[-4:] == [4, 6, 8, 9]
    table = pd.read_csv(branches)
    assert table[table.time == short["last_time"]].x.tolist() == pytest.approx(
        [branch["x"] for branch in short["branches"]]
    )
    assert "Smallest singular value" in plot.read_text()


def test_chosen_entries_and_alerts_are_written_and_names_stay_text(tripped, tmp_path):
    out, alerts, plot = tmp_path / "j.csv", tmp_path / "a.csv", tmp_path / "p.svg"
    site = tmp_path / "site.toml"
    site.write_text(tripped[0].read_text().replace('"L5"', "'=$L5^$'").replace('[case]\nfile = "case9"', ""))
    run(site, *tripped[1:], "--every", 4, "--entry", "P:6/theta:7", "--out", out, "--alerts", alerts, "--plot", plot)
    *_, before, _, after = pd.read_csv(out).itertuples()
    assert (before.row, before.column, before.row_status, after.value) == ("P:6", "theta:7", "good", 0)
    assert before.value == pytest.approx(-10.2, rel=0.1)
    assert pd.read_csv(alerts)[["kind", "branch"]].to_numpy().tolist() == [["branch_opened", "'=$L5^$"]]
    assert "=$L5^$ opened" in plot.read_text()


def test_a_refused_series_leaves_the_old_file(exact, tmp_path):
    out = tmp_path / "mine.csv"
    out.write_text("mine")
    for words, *flags in [
        ("no frame lies", "--from", 60),
        ("did you mean 'theta:5'", "--entry", "P:4/thet:5"),
        ("as in P:4/theta:5", "--entry", "P:4"),
        ("above 0", "--every", 0),
        ("a file of their own", "--alerts", out),
        ("one of .png", "--plot", tmp_path / "p.gif"),
    ]:
        assert words in refusal(*exact[0], "--out", out, "--force", *flags)
    assert "one of .csv, .parquet" in refusal(*exact[0], "--every", 1, "--out", tmp_path / "j.npz")
    assert "needs a file" in refusal(*exact[0], "--every", 1)
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "mine")


def test_a_terminal_is_shown_how_far_it_has_come(exact, monkeypatch):
    assert "Replaying" not in run(*exact[0], "--until", 3).stderr
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert "Replaying 2026-01-01T00:00:03Z" in run(*exact[0], "--until", 3).stderr


def test_the_manuals_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (EXAMPLES.parent / "docs/replay.md").read_text()
    for command in re.findall(r"^gridjac replay (.*)", manual, re.MULTILINE):
        run(*(EXAMPLES.parent / word if word.startswith("examples/") else word for word in command.split()))
    assert {path.name for path in tmp_path.iterdir()} == {"jacobian.parquet", "branches.csv", "entry.png"}
