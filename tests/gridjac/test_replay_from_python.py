"""`gridjac.replay`, by way of the notebook and the manual."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot
import pandas as pd
import pytest

import gridjac
from estimators.stability import stability

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/site.toml", ROOT / "examples/phasors.csv"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """The names that its cells leave behind."""
    names = {}
    matplotlib.pyplot.switch_backend("agg")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("notebook")))
        for cell in json.loads((ROOT / "examples/tour.ipynb").read_text())["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
    yield names
    matplotlib.pyplot.close("all")


def test_the_notebook_shows_what_it_says(notebook):
    assert notebook["run"].alerts[["kind", "branch"]].to_numpy().tolist() == [["branch_opened", "L7"]]
    assert notebook["moved"] == ["P:4", "P:5", "Q:4", "Q:5"]
    assert notebook["last"].query("not in_service").index.tolist() == ["L7"]
    assert notebook["last"].x_ohm["L1"] == pytest.approx(0.05917 * 138**2 / 100, rel=0.03)


def test_an_entry_is_the_same_by_name_in_the_table_in_the_matrix_and_in_the_plot(notebook):
    run, at = notebook["run"], pd.Timestamp("2026-01-01T00:00:30Z")
    jacobian = run.jacobian(at=30.5)
    value, stderr, status = jacobian.entry("P:4", "theta:5")
    assert jacobian == run.jacobian(at) and status == "good" and value == pytest.approx(-22.4, rel=0.05)
    assert run.entry("P:4", "theta:5").loc[at].tolist() == [value, stderr, status]
    assert run.entries.set_index(["time", "row", "column"]).value[at, "P:4", "theta:5"] == value
    assert jacobian.matrix()[jacobian.rows.index("P:4"), jacobian.columns.index("theta:5")] == value
    assert jacobian.entry("P:4", "theta:14")[:2] == (0, 0)
    assert stability(run.jacobian().arrays()).min_singular_value == run.report.stability.min_singular_value
    axes = run.plot("P:4", "theta:5")
    assert value in axes.lines[0].get_ydata()
    assert {value - 2 * stderr, value + 2 * stderr} <= set(axes.collections[0].get_paths()[0].vertices[:, 1])
    assert [text.get_text() for text in axes.texts] == ["L7 opened"]


def test_mistakes_are_named_under_one_base(notebook):
    run = notebook["run"]
    for words, mistake in {
        "did you mean 'theta:5'": lambda: run.entry("P:4", "Theta:5"),
        "no row 'P:1'": lambda: run.plot("P:1", "theta:5"),
        "the first is of": lambda: run.jacobian("2025-01-01"),
        "one of network": lambda: gridjac.replay(*EXAMPLE, method="best"),
        "at least one recording": lambda: gridjac.replay(EXAMPLE[0], []),
        "README.md": lambda: gridjac.replay(EXAMPLE[0], ROOT / "README.md"),
        "gave no Jacobian": lambda: gridjac.replay(*EXAMPLE, until=0, method="wls"),
    }.items():
        with pytest.raises(gridjac.GridjacError, match=words):
            mistake()


def test_the_manuals_five_lines_run(notebook, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1], names)
    assert names["run"].report.frames == 720 and names["run"].alerts.time.dt.tz


def test_the_packages_below_load_none_of_the_front_door():
    script = "import sys, estimators, pmu_adapters; print({'service', 'pandas', 'httpx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"set()\n"
    assert all(callable(getattr(gridjac, name)) for name in gridjac.__all__)
