import numpy as np
import powerio
import pytest
from pypower.case9 import case9

from estimators import EstimationError
from estimators.grid.exchange import read_raw
from tests.support.models import THREE_BUSES, polar, pypowsybl, raw, solved

FOUR_BUSES = THREE_BUSES["bus"] + "\n4,'TERTIARY',13.8,1,1,1,1,1,0"
THREE_WINDINGS = (
    "2,3,4,'T2',2,2,1,0,0,2,'BANK',{}\n0.002,0.08,50,0.003,0.1,25,0.004,0.3,200,1,0\n241.5,0,0\n113,0,0\n13.8,0,30"
)


def read(**sections):
    return read_raw(raw(**sections), "model")


def test_names_circuits_and_values_are_kept():
    case = read()
    assert (case.topology.bus_ids, case.bus_names) == (("1", "2", "3"), ("NORTH", "SÜD", "TOWN"))
    assert (case.topology.branch_ids, case.circuit_ids) == (("1-2-A", "1-2-B", "2-3-T1"), ("A", "B", "T1"))
    assert 1 / case.parameters.series == pytest.approx([0.01 + 0.1j, 0.02 + 0.2j, 0.1j])
    assert (case.load[2], case.parameters.ratio[2], case.parameters.charging[0]) == (0.5 + 0.1j, 1.05, 0.2)
    assert (case.base_kv.tolist(), case.notes, case.assumed_kv) == ([230, 230, 115], (), ())


def test_the_power_flow_is_that_of_an_independent_reader():
    text = raw(
        bus=FOUR_BUSES,
        load=THREE_BUSES["load"] + "\n4,'1',1,1,1,10,5,0,0,0,0,1,1\n4,'2',0,1,1,90,5,0,0,0,0,1,1",
        branch="1,2,'A',0.01,0.1,0.2,0,0,0,0.001,0.03,0.002,-0.05,1\n1,2,'B',0.02,0.2,0,0,0,0,0,0,0.1,0.1,0",
        transformer="2,3,0,'T1',1,2,1,0,0,2,'',1\n0.002,0.1,60\n1.05,0,5\n0.97,0\n" + THREE_WINDINGS.format(1),
        switched_shunt="3,1,0,1,1.05,0.95,0,100,'',25,2,25",
    )
    library = pypowsybl()
    network = library.network.load_from_string("model.raw", text)
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    library.loadflow.run_ac(network, library.loadflow.Parameters(distributed_slack=False, provider_parameters=exact))
    buses = network.get_bus_breaker_view_buses().loc[["B1", "B2", "B3", "B4"]]
    case = read_raw(text, "model")
    expected = polar(buses.v_mag.to_numpy() / [230, 230, 115, 13.8], buses.v_angle.to_numpy())
    assert list(solved(case).values())[:4] == pytest.approx(expected, abs=1e-6)
    assert "star point: 2-3-4-T2" in case.notes[0] and "Switched shunts" in case.notes[1]


def test_one_winding_can_be_out_of_service():
    case = read(bus=FOUR_BUSES, transformer=THREE_WINDINGS.format(3))
    assert case.parameters.in_service[-3:].tolist() == [True, True, False]
    assert [bus for bus, voltage in solved(case).items() if not voltage] == ["4"]


def test_a_tie_keeps_both_its_buses_at_one_voltage_even_with_two_set_points():
    case = read(
        bus=THREE_BUSES["bus"].replace("230,1", "230,2"),
        generator=THREE_BUSES["generator"] + "\n2,'1',10,0,99,-99,1.03,0,100,0,1,0,0,1,1,100,100,0",
        branch="1,2,'Z',0,0,0,0,0,0,0,0,0,0,1",
    )
    assert solved(case)["2"] == pytest.approx(1.02, abs=1e-5)
    assert case.notes == ("Branches with no impedance are given 1e-05 per unit on 100 MVA: 1-2-Z.",)


@pytest.mark.parametrize(
    ("unit", "held"), [("5,99,-99,1.05,0", 1.05), ("5,5,-99,1.05,0", 0.98), ("5,99,-99,1.05,2", 0.98)]
)
def test_a_unit_at_its_limit_or_regulating_afar_holds_the_solved_voltage(unit, held):
    case = read(
        bus=THREE_BUSES["bus"].replace("115,1,1,1,1,1,0", "115,2,1,1,1,0.98,-4"),
        generator=THREE_BUSES["generator"] + f"\n3,'1',10,{unit},100,0,1,0,0,1,1,100,100,0",
    )
    assert abs(solved(case)["3"]) == pytest.approx(held)


def test_a_load_is_taken_at_the_files_voltage_and_an_impedance_at_its_tap():
    case = read(
        bus=THREE_BUSES["bus"].replace("115,1,1,1,1,1,0", "115,1,1,1,1,0.9,-4"),
        load="3,'1',1,1,1,50,10,10,0,10,-10,1,1",
        transformer="2,3,0,'T1',1,1,1,0,0,2,'',1\n0,0.1,100\n1.05,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1,0",
        correction="1,0.9,1.0,1.1,1.4",
    )
    assert 100 * case.load[2] == pytest.approx(50 + 9 + 8.1 + (10 + 8.1) * 1j)
    assert 1 / case.parameters.series[2] == pytest.approx(0.13j)


def test_what_is_left_out_is_said():
    case = read(facts="'F1',2,0,1,0,0,1.0,50,0,0.9,1.1,1,0,0.05,100,1,0,0,0,0,''", owner="1,'US'")
    assert case.notes == ("The FACTS DEVICE data is left out (lines: 1).",)


@pytest.mark.parametrize("version", ["psse34", "psse35"])
def test_later_versions_give_the_same_grid(version):
    marked = powerio.emit(powerio.PioModule.from_value(powerio.from_ppc(case9())), version).text
    bare = "\n".join(line.partition(" / ")[0] for line in marked.splitlines())
    for text in (marked, "@!IC,SBASE,REV\n" + bare):
        assert np.angle(solved(read_raw(text, "model"))["2"], deg=True) == pytest.approx(9.669, abs=1e-3)


def test_version_35_has_breakers_and_substations():
    sections = {"branch": "0\n1,2,'@1',0.0001,0,0,0,0,0,0,0,0,0,0,0,0,1", "transformer": "", "load": ""}
    substation = "0\n1,'EAST / WEST',42.1,-72.6,0.1\n@! nodes\n1,'N1',2,1,1.0,0\n0\n1,2,'1','B',3\n0\n0\n0\nQ"
    case = read_raw(raw(**sections).replace(", 33,", ", 35,").replace("\nQ", f"\n{substation}"), "model")
    assert (case.topology.branch_ids, 1 / case.parameters.series[0]) == (("1-2-@1",), pytest.approx(1e-4j))
    assert case.coordinates[1].tolist() == [42.1, -72.6] and np.isnan(case.coordinates[[0, 2]]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw().replace(", 33,", ", 30,"), "of version 30; save it as version 32 to 35"),
        (raw().replace(", 33, 0, 0, 60.0", ""), "gives no version"),
        (raw().partition("1,-2")[0], "cut short: it ends in the branch data"),
        (raw().replace("0.02,0.2", "0.02,O.2"), '^line 14: field 4 "O.2"'),
        (raw().replace("1.05,0,0", "-1.05,0,0"), "^branch 2-3-T1: TAP -1.05 is not a positive ratio"),
        (raw().replace("\n0\n", "\n\x1b[1m0\n", 1), "^line 7: there is a control character"),
        ("time,volts\n", "begins with a line such as"),
    ],
    ids=["old", "older", "cut short", "letter", "ratio", "control", "table"],
)
def test_a_bad_file_is_refused_with_the_cause(text, message):
    with pytest.raises(EstimationError, match=message):
        read_raw(text, "model")
