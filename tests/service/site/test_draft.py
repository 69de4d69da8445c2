import tomllib
from dataclasses import replace

import numpy as np
import pytest

from pmu_adapters.batch import Layout
from service.cases import load_case
from service.simulator import Currents, Instruments, Simulation
from service.site import Site
from service.site.draft import draft_site, draft_toml


def simulated(case, currents, **instruments):
    """The truth's grid, and its channels in volts and amps."""
    simulation = Simulation(case, Instruments(currents=currents, **instruments), seed=3)
    grid, kv = simulation.grid, dict(zip(simulation.grid.topology.bus_ids, simulation.physics.case.base_kv))
    phasors = {}
    for name, values in zip(grid.channels, simulation.run(4).phasors.T):
        volts = kv[name.partition("/")[0].removeprefix("BUS")] * 1e3 / 3**0.5
        phasors[name] = values * (volts if "/V" in name else 100e6 / 3 / volts)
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
    assert [bus.id for bus in site.buses if bus.type == "slack"] == ["1", "8"]
    assert [tie.bus for tie in site.ties] == ["7"]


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


def all_but(case, metered):
    return tuple(bus for bus in load_case(case).topology.bus_ids if bus not in metered.split())


SPARSE = all_but("case39", "2 3 6 10 13 16 19 22 23 25 29 30")


def test_a_few_pmus_rest_on_the_case():
    grid, phasors = simulated("case39", Currents.BRANCHES, unmetered=SPARSE, line_side=("16", "30"))
    site, _ = drafted("case39", phasors)
    found = site.grid()
    assert meters(found) == meters(grid) and found.prior is not None
    assert {meter.phasor.name for meter in site.meters if meter.role.endswith("_voltage")} == {
        name for name in phasors if name.startswith(("BUS16/V", "BUS30/V"))
    }
    assert [int(bus.id) for bus in site.buses if bus.zero_injection] == [2, 5, 6, 10, 11, 13, 14, 17, 19, 22]


def test_currents_may_be_named_for_their_far_bus():
    grid, phasors = simulated("case39", Currents.BRANCHES, unmetered=SPARSE)
    names = {name: name for name in phasors} | {"": ""}
    for (branch, side), column in np.ndenumerate(grid.current):
        near, far = (grid.topology.bus_ids[bus] for bus in grid.topology.ends[branch, [side, 1 - side]])
        if column >= 0:
            names[grid.channels[column]] = f"BUS{near}/I_to_{far}"
            phasors[grid.channels[column]] *= 1j  # so that the flows cannot tell
    site, _ = drafted("case39", {names[name]: values for name, values in phasors.items()})
    assert meters(site.grid())[2] == [[names[name] for name in pair] for pair in meters(grid)[2]]


def test_numbered_inputs_are_matched_by_their_flows_and_none_wrongly():
    case = load_case("case39")
    today = replace(
        case, load=0.95 * case.load, generators=replace(case.generators, power=0.95 * case.generators.power)
    )
    grid, phasors = simulated(today, Currents.BRANCHES, unmetered=SPARSE)
    names = {}
    for name in reversed(phasors):
        station = name.partition("/")[0]
        names[name] = name if "/V" in name else f"{station}/I{1 + sum(f'{station}/I' in other for other in names)}"
    site, _ = drafted("case39", {names[name]: values for name, values in phasors.items()})
    true = [names.get(name, "") for name in np.ravel(meters(grid)[2])]
    found = np.ravel(meters(site.grid())[2])
    assert all(name in ("", right) for name, right in zip(found, true))
    assert np.count_nonzero(found) >= 0.8 * np.count_nonzero(true)


def bays(name):
    """Buses 4, 5 and 7 of case9, with each line's voltage and current sent as a station of its own."""
    _, phasors = simulated("case9", Currents.BRANCHES, unmetered=all_but("case9", "4 5 7"), line_side=("4", "5", "7"))
    places = {"BUS4": "Oak Hill", "BUS5": "Oak Lake", "BUS7": "Mill"}
    return {f"{name.format(places[old[:4]], old[6:])}/{old[5]}": values for old, values in phasors.items()}


@pytest.mark.parametrize("name", ["{}:Ln:{}", "{} L{}", "{}-{}"])
def test_bays_are_gathered_into_buses_with_branches_and_ties(name):
    site, _ = drafted(None, bays(name))
    assert [bus.id for bus in site.buses] == ["Oak Hill", "Oak Lake", "Mill"]
    assert [(branch.from_bus, branch.to_bus) for branch in site.branches] == [("Oak Hill", "Oak Lake")]
    assert sorted(tie.bus for tie in site.ties) == ["Mill", "Mill", "Oak Hill", "Oak Hill", "Oak Lake"]
    assert all(tie.voltage.channel == tie.current.channel[:-1] + "V" for tie in site.ties)
    assert len(site.meters) == 14 and not any(bus.voltages or bus.injections for bus in site.buses)


def test_a_voltage_that_several_bays_send_is_the_buss_and_a_dead_line_stays_with_its_substation():
    phasors = bays("{}:Ln:{}")
    phasors["Oak Hill:Ln:2/V"] = phasors["Oak Hill:Ln:1/V"]
    phasors["Mill:Ln:5/V"] = phasors["Mill:Ln:5/I"] = np.zeros(120, complex)
    site, _ = drafted(None, phasors)
    assert [[voltage.channel for voltage in bus.voltages] for bus in site.buses] == [["Oak Hill:Ln:1/V"], [], []]
    assert site.branches[0].from_voltage is None and len(site.ties) == 5


def test_sequences_are_not_taken_for_lines():
    sizes = {"V0": 9, "V1": 79e3, "V2": 40, "I0": 1, "I1": 300, "I2": 2}
    site, _ = drafted(None, {f"{bus}/{name}": np.full(5, size + 0j) for bus in "ABC" for name, size in sizes.items()})
    assert [meter.phasor.name for meter in site.meters] == [f"{bus}/{name}" for bus in "ABC" for name in ("V1", "I1")]
    assert [meter.role for meter in site.meters[:2]] == ["voltage", "injection"]
