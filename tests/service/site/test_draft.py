import tomllib

import numpy as np
import pytest

from pmu_adapters.batch import Layout
from service.cases import load_case
from service.simulator import Currents, Instruments, Simulation
from service.site import Site
from service.site.draft import draft_site, draft_toml


def simulated(case, currents):
    """The truth's grid, and its channels in volts and amps."""
    simulation = Simulation(case, Instruments(currents=currents), seed=3)
    grid, kv = simulation.grid, dict(zip(simulation.grid.topology.bus_ids, simulation.physics.case.base_kv))
    phasors = {}
    for name, values in zip(grid.channels, simulation.run(4).phasors.T):
        volts = kv[name.partition("/")[0].removeprefix("BUS")] * 1e3 / 3**0.5
        phasors[name] = values * (volts if name.endswith("/V") else 100e6 / 3 / volts)
    return grid, phasors


def drafted(case, phasors, layouts=()):
    text = draft_toml(draft_site(case and load_case(case), phasors), case, [], [], layouts)
    return Site.model_validate(tomllib.loads(text)), text


def meters(grid):
    names = np.array([*grid.channels, ""])
    return names[grid.voltage].tolist(), names[grid.injection].tolist(), names[grid.current].tolist()


@pytest.mark.parametrize(("case", "currents"), [("case57", Currents.BOTH), ("case9", Currents.INJECTIONS)])
def test_a_case_and_a_stream_put_every_channel_in_its_place(case, currents):
    grid, phasors = simulated(case, currents)
    assert meters(drafted(case, phasors)[0].grid()) == meters(grid)


def test_a_case_alone_gives_placeholders():
    site, text = drafted("case14", {})
    assert meters(site.grid()) == meters(simulated("case14", Currents.INJECTIONS)[0])
    assert "placeholders" in text and '# file = "case14"' in text


def test_lines_are_found_from_their_flows_when_names_do_not_tell():
    grid, phasors = simulated("case14", Currents.BRANCHES)
    renamed = {name: name if name.endswith("V") else f"{name}-{k}" for k, name in enumerate(phasors)}
    site, _ = drafted(None, {renamed[name]: values for name, values in phasors.items()})
    found = {frozenset(pair) for pair in meters(site.grid())[2]}
    true = {frozenset(map(renamed.get, pair)) for pair in meters(grid)[2]}
    assert found <= true and len(found) >= len(true) - 1  # the line to the condenser carries no power
    assert [bus.id for bus in site.buses if bus.type == "slack"] == ["1"]


def test_a_few_lines_are_not_passed_off_as_the_whole_topology():
    _, phasors = simulated("case9", Currents.BOTH)
    site, _ = drafted(None, {name: z for name, z in phasors.items() if name[5:] in ("V", "I", "I2")})
    assert not site.branches
    assert all(bus.injections and bus.base_kv == 345 for bus in site.buses)


def test_three_phases_are_combined_unless_the_device_has_done_so():
    def three(stem, letters, size):
        return {stem + letter: np.full(5, size * np.exp(-2j * np.pi / 3 * k)) for k, letter in enumerate(letters)}

    phasors = three("East/V", "ABC", 79e3) | three("West_V", "RYB", 79e3) | three("West_I", "RYB", 300)
    site, text = drafted(None, phasors | {"West_VP": phasors["West_VR"], "West_VZ": np.full(5, 9j)})
    east, west = site.buses
    assert (east.voltages[0].phases, east.base_kv) == (("East/VA", "East/VB", "East/VC"), 138)
    assert (west.voltages[0].channel, west.injections[0].phases) == ("West_VP", ("West_IR", "West_IY", "West_IB"))
    assert '"West_VZ"' in text.partition("not used:")[2]


def test_names_stay_text_whatever_they_hold():
    names = ['A"\nbase_mva = 1\n/V', "B\\\x7f\x00/V"]
    site, _ = drafted(None, dict.fromkeys(names, np.full(3, 1e5 + 0j)), [Layout((), ("\nname = 'x'",))])
    assert ([bus.voltages[0].channel for bus in site.buses], site.base_mva, site.name) == (names, 100, None)
