"""Several channels at a bus, line-side instruments, ties and references."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from estimators import ABSENT, Tie, builtin_case, solve_power_flow
from pmu_adapters.batch import Batch
from service.errors import UsageError
from service.site import ChannelMap, Site, load_site
from service.site.grid.records import voltage_on_record

SITE = """\
[[bus]]
id = "A"
base_kv = 345
voltage = ["A/V1", { channel = "A/V2", ratio = 2 }]
injection = ["A/G1", "A/G2"]
latitude = 42.1
longitude = -72

[[bus]]
id = "B"
base_kv = 115

[[branch]]
id = "L"
from = "A"
to = "B"
to_voltage = "B/V"
to_current = { p = "B/MW", q = "B/MVAR" }
from_breaker = "A/CB"

[[tie]]
id = "North"
bus = "B"
current = "B/I9"
voltage = "B/V9"
breaker = "B/CB9"
"""


def test_each_instrument_has_its_column():
    grid = Site.model_validate(tomllib.loads(SITE)).grid()
    assert grid.channels == ("A/V1", "A/V2", "A/G1", "A/G2", "B/MW+B/MVAR", "B/V", "B/I9", "B/V9")
    assert (grid.voltage.tolist(), grid.further_voltages) == ([0, ABSENT], ((0, 1),))
    assert (grid.injection.tolist(), grid.further_injections) == ([2, ABSENT], ((0, 3),))
    assert (grid.current.tolist(), grid.line_voltage.tolist()) == ([[ABSENT, 4]], [[ABSENT, 5]])
    assert (grid.breaker.tolist(), grid.end_breaker.tolist()) == ([ABSENT], [[0, ABSENT]])
    assert grid.ties == (Tie(id="North", bus=1, current=6, voltage=7, breaker=1),)
    assert grid.base_kv.tolist() == [345, 115]


def test_a_line_side_voltage_is_on_its_own_ends_base_and_turns_its_power_into_a_current():
    channels = ChannelMap(Site.model_validate(tomllib.loads(SITE)))
    volts = np.array([[{"B/V": 0.5j, "B/V9": 1}.get(name, 0) * 115e3 / 3**0.5 for name in channels.layout.phasors]])
    sent = Batch(channels.layout, np.zeros(1, int), volts, np.array([[100.0, 0]]), np.array([[1.0, 0]]))
    frames = channels.frames(sent)
    assert frames.phasors[0, [4, 5, 7]] == pytest.approx([2j, 0.5j, 1])
    assert frames.breakers.tolist() == [[1, 0]]


MISTAKES = [
    ('bus = "B"', 'bus = "b"', "line 23: tie 'North', bus: there is no bus 'b'; did you mean 'B'?"),
    ('"North"', '"L"', "line 22: tie 'L', id: a branch has the same id"),
    ('current = "B/I9"', "", "line 21: tie 'North': the key 'current' is missing"),
    ('breaker = "B/CB9"', 'braker = "B/CB9"', "unknown key 'braker'; did you mean 'breaker'?"),
    ('"B/V"', '["B/V"]', "line 17: branch 'L', to_voltage: give one channel here"),
    ('"B/V9"', '{ p = "P", q = "Q" }', "line 25: tie 'North', voltage: p and q stand for a current"),
    ('"B/V9"', '"A/V2"', "given twice: for the voltage of bus 'A' and for the voltage of tie 'North'"),
    ("ratio =", "ration =", "line 4: bus 'A', voltage: unknown key 'ration'; did you mean 'ratio'?"),
    ('to_voltage = "B/V"', "", "the to_current of branch 'L' is given by p and q, so bus 'B' needs a voltage"),
    ("42.1", "142.1", "line 6: bus 'A', latitude: should be less than or equal to 90"),
    ("longitude = -72", "", "give latitude and longitude together"),
    ("[[tie]]", '[case]\nfile = "case9"\nerror = 5\n[[tie]]', "case.error: 5 looks like a percentage; give a share"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[message[-30:] for *_, message in MISTAKES])
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    (tmp_path / "site.toml").write_text(SITE.replace(old, new))
    with pytest.raises(UsageError) as caught:
        load_site(tmp_path / "site.toml")
    assert message in str(caught.value)


def slacks(types, pairs, **more):
    buses = [{"id": bus, "type": types.get(bus, "pq"), "base_kv": 1} for bus in "abcde"]
    buses[1]["voltage"] = "V"
    branches = [{"id": pair, "from": pair[0], "to": pair[1]} for pair in pairs]
    site = Site.model_validate({"bus": buses, "branch": branches} | more)
    return "".join(bus.id for bus in site.buses if bus.type == "slack")


def test_each_island_gets_a_reference():
    assert slacks({"d": "pv"}, ["ab", "cd"]) == "bde"
    assert slacks({"a": "slack"}, ["ab", "cd"], tie={"id": "T", "bus": "e", "current": "I"}) == "ace"
    assert slacks({}, []) == "b"


def test_a_site_that_names_a_slack_and_has_no_ties_keeps_its_rows():
    assert slacks({"a": "slack"}, ["ab", "cd"]) == "a"


def test_a_branch_listed_against_the_cases_direction_keeps_each_instrument_at_its_bus():
    branch = {"id": "L1", "from": "4", "to": "1", "from_voltage": "V", "from_breaker": "CB"}
    grid = Site.model_validate({"case": {"file": "case9"}, "branch": branch}).grid()
    assert grid.line_voltage[0].tolist() == grid.end_breaker[0].tolist() == [ABSENT, 0]


def test_a_prior_brings_its_power_flow_and_its_error():
    added = {"id": "new", "type": "pq", "base_kv": 345}
    grid = Site.model_validate({"case": {"file": "case9", "prior": True, "error": 0.1}, "bus": added}).grid()
    np.testing.assert_allclose(grid.prior_voltage, [*solve_power_flow(builtin_case("case9")), np.nan])
    assert grid.prior_error == 0.1
    assert Site.model_validate({"case": {"file": "case9"}}).grid().prior_voltage is None


def test_a_case_with_no_solution_gives_its_stored_voltages():
    case = builtin_case("case9")
    np.testing.assert_array_equal(voltage_on_record(replace(case, load=100 * case.load), 9), case.voltage)
