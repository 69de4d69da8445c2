"""A site file that takes its buses and branches from a case."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from estimators.metering import ABSENT
from service.cases import load_case
from service.errors import UsageError
from service.site import Site, load_site

CASE = load_case("case9")


def site(prior=False, **keys):
    return Site.model_validate({"case": {"file": "case9", "prior": prior}} | keys)


def test_the_case_gives_what_the_tables_leave_out():
    grid = site(bus=[{"id": 5, "voltage": "E/V"}, {"id": 2, "type": "pq"}]).grid()
    assert grid.topology.bus_ids == CASE.topology.bus_ids
    assert grid.topology.ends.tolist() == CASE.topology.ends.tolist()
    assert grid.topology.bus_types[:3].tolist() == [3, 1, 2]
    assert np.flatnonzero(grid.voltage != ABSENT).tolist() == [4]


def test_impedances_are_a_prior_only_on_request_and_are_put_on_the_sites_base():
    assert site().grid().prior is None
    np.testing.assert_allclose(site().records().series, CASE.parameters.series)
    prior = site(prior=True, base_mva=200).grid().prior
    np.testing.assert_allclose(prior.series, CASE.parameters.series / 2)
    np.testing.assert_allclose(prior.charging, CASE.parameters.charging / 2)


def test_a_branch_is_found_by_its_ends_and_keeps_the_cases_direction():
    grid = site(branch=[{"id": "Tie", "from": 5, "to": 4, "from_current": "E/I"}]).grid()
    assert (grid.topology.branch_ids[1], grid.topology.branches) == ("Tie", 9)
    assert grid.current[1].tolist() == [ABSENT, 0]


def test_what_the_site_adds_has_no_record():
    added = site(bus=[{"id": 10, "type": "pq", "base_kv": 345}], branch=[{"id": "New", "from": 9, "to": 10}])
    assert np.isnan(added.records().series).tolist() == [False] * 9 + [True]
    assert np.isnan(added.records().shunt).tolist() == [False] * 9 + [True]


def test_the_case_file_is_found_beside_the_site_file(tmp_path):
    shutil.copy(Path(__file__).parents[3] / "examples/four_bus.m", tmp_path)
    (tmp_path / "site.toml").write_text('case.file = "four_bus.m"')
    assert len(load_site(tmp_path / "site.toml").buses) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[case]\nfile = "gone.m"', "line 2: case.file: .*gone.m"),
        ('case.file = "case9"\n[[bus]]\nid = 55', "line 3: .*no such bus; did you mean '5'"),
        ('case.file = "case9"\n[[branch]]\nid = "L22"', "no such branch; did you mean 'L2'"),
        ('case.file = "case9"\n[[branch]]\nid = "L2"\nfrom = 1', "in the case it joins buses '4' and '5'"),
    ],
)
def test_a_disagreement_with_the_case_is_named(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(UsageError, match=message):
        load_site(tmp_path / "site.toml")
