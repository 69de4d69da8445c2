"""CGMES, against pypowsybl's own power flow of the grid that it exported."""

import io
import zipfile

import numpy as np
import pytest

from pmu_adapters.errors import InputError
from service.cases import documents, is_case, load_case
from tests.support.models import polar, pypowsybl, solved

PLACES = """<?xml version="1.0" encoding="ISO-8859-2"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="http://iec.ch/TC57/CIM100#">
<cim:Location rdf:ID="_at"><cim:Location.PowerSystemResources rdf:resource="#_P2"/></cim:Location>
<cim:PositionPoint rdf:ID="_point"><cim:PositionPoint.Location rdf:resource="#_at"/>
<cim:PositionPoint.xPosition>19.5</cim:PositionPoint.xPosition>
<cim:PositionPoint.yPosition>51.75</cim:PositionPoint.yPosition></cim:PositionPoint></rdf:RDF>"""
KV = {"NGEN": 24, "NHV1": 380, "NHV2": 380, "NLOAD": 150, "NTERT": 20}


@pytest.fixture(scope="module")
def grid():
    """With rated voltages that are not the base voltages, a three-winding transformer, and a line open at one end."""
    library = pypowsybl()
    network = library.network.create_eurostag_tutorial_example1_network()
    network.create_voltage_levels(id="VLTERT", substation_id="P2", topology_kind="BUS_BREAKER", nominal_v=20)
    network.create_buses(id="NTERT", voltage_level_id="VLTERT")
    network.create_loads(id="MILL", voltage_level_id="VLTERT", bus_id="NTERT", p0=20, q0=5)
    legs = {}
    for side, (name, rated) in enumerate({"HV2": 400, "LOAD": 156, "TERT": 21}.items(), 1):
        legs |= {f"voltage_level{side}_id": f"VL{name}", f"bus{side}_id": f"N{name}", f"rated_u{side}": rated}
        legs |= {f"r{side}": side, f"x{side}": 30 * side, f"g{side}": 0, f"b{side}": 0}
    network.create_3_windings_transformers(id="BANK", rated_u0=400, **legs)
    network.update_lines(id="NHV1_NHV2_2", connected2=False)
    network.update_generators(id="GEN2", connected=False)
    network.update_loads(id="LOAD", p0=300, q0=80)
    exports = {
        version: network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version})
        for version in ("16", "100")
    }
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusSelectionMode": "LARGEST_GENERATOR"}
    library.loadflow.run_ac(network, library.loadflow.Parameters(distributed_slack=False, provider_parameters=exact))
    buses = network.get_bus_breaker_view_buses()
    voltages = {bus: polar(buses.v_mag[bus] / kv, buses.v_angle[bus] - buses.v_angle["NGEN"]) for bus, kv in KV.items()}
    return {version: zipfile.ZipFile(buffer) for version, buffer in exports.items()}, voltages


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def assert_solves(case, voltages):
    found = solved(case)
    assert {bus: found[bus] for bus in KV} == pytest.approx(voltages, abs=1e-6)


def test_a_zip_of_zips_of_version_2_4(grid, tmp_path):
    archive, path = grid[0]["16"], tmp_path / "model.zip"
    path.write_bytes(zipped({f"{name}.zip": zipped({name: archive.read(name)}) for name in archive.namelist()}))
    case = load_case(path)
    assert_solves(case, grid[1])
    closed = dict(zip(case.topology.branch_ids, case.parameters.in_service))
    assert (is_case(path), closed["NHV1_NHV2_1"], closed["NHV1_NHV2_2"], closed["BANK-w3"]) == (True, True, False, True)


def test_a_folder_of_version_3_with_places_and_a_code_page(grid, tmp_path):
    grid[0]["100"].extractall(tmp_path)
    (tmp_path / "places.xml").write_text(PLACES)
    for path in tmp_path.glob("*_EQ.xml"):
        text = path.read_text().replace("UTF-8", "ISO-8859-2").replace("name>BANK<", "name>Łódź<")
        path.write_bytes(text.encode("iso-8859-2"))
    case = load_case(tmp_path)
    assert_solves(case, grid[1])
    places = dict(zip(case.topology.bus_ids, case.coordinates))
    assert places["Łódź"].tolist() == places["NLOAD"].tolist() == [51.75, 19.5] and np.isnan(places["NGEN"]).all()


def test_a_part_of_a_model_is_refused(grid, tmp_path):
    grid[0]["16"].extractall(tmp_path)
    path = next(tmp_path.glob("*_EQ.xml"))
    with pytest.raises(InputError, match="holds the EQ, TP and SSH documents"):
        load_case(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"_EQ.xml: the XML is damaged or cut short .*line \d+"):
        load_case(tmp_path)


def test_a_model_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "MOST_BYTES", 1 << 20)
    (tmp_path / "model.zip").write_bytes(zipped({"EQ.xml": PLACES + " " * (1 << 20)}))
    with pytest.raises(InputError, match="limit of 1 MB"):
        load_case(tmp_path / "model.zip")
