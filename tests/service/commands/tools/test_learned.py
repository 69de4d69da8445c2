import numpy as np
import pytest

from estimators.grid.matpower.builtin import builtin_case
from service.commands.tools.learned import fetch_branches, with_learned
from service.documents.branches import Branch
from service.errors import UsageError
from tests.support.plant import Plant
from tests.support.processes import Served, free_port


def branch(name, start, end, x, **more):
    fields = {"r": 0.0, "b": 0, "r_stderr": 1e-3, "x_stderr": 1e-3, "b_stderr": 0, "tap": 1, "shift_deg": 0}
    return Branch(id=name, from_bus=start, to_bus=end, x=x, **{"in_service": True} | fields | more)


def test_a_running_service_gives_its_estimate_to_the_holder_of_a_token(tmp_path, monkeypatch):
    monkeypatch.delenv("GRIDJAC_TOKEN", raising=False)
    monkeypatch.delenv("GRIDJAC_READ_TOKEN", raising=False)
    token = {"env": {"GRIDJAC_TOKEN": "a" * 32}, "headers": {"Authorization": "Bearer " + "a" * 32}}
    with Plant(tmp_path, "case9") as plant, Served(plant.site, **token) as served:
        with pytest.raises(UsageError, match="GRIDJAC_READ_TOKEN"):
            fetch_branches(served.url)
        monkeypatch.setenv("GRIDJAC_TOKEN", "a" * 32)
        with pytest.raises(UsageError, match="no estimate to give"):
            fetch_branches(served.url)
        with pytest.raises(UsageError, match=r"status 404\) is not gridjac's"):
            fetch_branches(served.url + "/elsewhere")
        served.jacobian_at(plant.send(30))
        branches = fetch_branches(served.url)
    records = builtin_case("case9")
    truth = records.parameters.series.copy()
    records.parameters.series[:] *= 2
    case, lines, count = with_learned(records, branches, 0.5)
    assert count == 9
    assert np.all(abs(case.parameters.series - truth) < 4 * np.sqrt(lines.variance))
    assert np.median(np.sqrt(lines.variance) / abs(truth)) < 0.1


def test_a_service_that_is_not_there_is_reported():
    with pytest.raises(UsageError, match="does not answer"):
        fetch_branches(f"127.0.0.1:{free_port()}")


def test_branches_are_matched_by_their_ends_and_the_rest_keep_the_cases_values():
    records = builtin_case("case57")
    served = [
        branch("tie", "2", "1", 0.05, in_service=False),
        branch("L20", "4", "18", 0.4, tap=0.978),
        branch("L19", "4", "18", 0.5, tap=1.0),
        branch("L2", "2", "3", None),
    ]
    case, lines, count = with_learned(records, served, 0.1)
    assert count == 3
    assert 1 / case.parameters.series[[0, 18, 19]] == pytest.approx([0.05j, 0.5j / 0.97, 0.4j])
    assert case.parameters.in_service[:2].tolist() == [False, True]
    assert lines.variance[1] == pytest.approx(2 * abs(0.1 * records.parameters.series[1]) ** 2)
    with pytest.raises(UsageError, match="none of its branches is in case57"):
        with_learned(records, [branch("L1", "North", "South", 0.1)], 0.1)
