"""CGMES 2.4.15 and 3.0: a set of CIM documents, one for each profile.

They are read by pypowsybl. powerio reads them too, but misplaces the impedance of a branch whose rated voltages are not
its buses' base voltages.
"""

import io
import logging
import re
import zipfile
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.exchange.conversion import to_case
from estimators.grid.exchange.network import Record
from estimators.grid.exchange.powsybl import Model

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_WHOLE_SET = "give a folder or a zip file that holds the EQ, TP and SSH documents, and the boundary set if there is one"
_OPTIONS = {
    "convert-boundary": "true",  # a boundary node becomes a bus, and the exchange there a fixed injection
    "cgm-with-subnetworks": "false",
}


def read_cgmes(documents: Mapping[str, str], name: str) -> Case:
    """`documents` holds each one's text by its file name. A bus is a topological node.

    A bus's or a branch's id is its name where no other has it, and otherwise its mRID. A circuit id is the mRID.
    """
    source = _load(documents)
    places = {key: place for file, text in documents.items() for key, place in _places(file, text).items()}
    try:
        network = Model(source, places).network()
    except EstimationError as error:
        raise EstimationError(f"{error}; {_WHOLE_SET}") from None
    return to_case(network, name)


def _load(documents: Mapping[str, str]) -> Any:
    logging.getLogger("powsybl").setLevel(logging.CRITICAL)  # it warns of its own extras on import
    try:
        import pypowsybl
    except ImportError:
        raise EstimationError("reading CGMES needs an extra: pip install 'gridjac[cgmes]'") from None
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for number, (file, text) in enumerate(documents.items()):
            packed.writestr(f"model_{number}.xml", _checked(file, text))
    has_nodes = any("TopologicalNode" in text for text in documents.values())
    options = _OPTIONS | {"import-node-breaker-as-bus-breaker": str(has_nodes).lower()}
    try:
        parameters = {f"iidm.import.cgmes.{key}": value for key, value in options.items()}
        return pypowsybl.network.load_from_binary_buffer(archive, parameters)
    except pypowsybl.PyPowsyblError as error:
        raise EstimationError(f"the model is incomplete or damaged ({str(error)[:300]}); {_WHOLE_SET}") from None


def _checked(file: str, text: str) -> bytes:
    """A document in UTF-8. pypowsybl would not say where one is malformed."""

    def refuse_doctype(*_: object) -> None:
        raise EstimationError(f"{file}: CGMES has no DOCTYPE, and one is not read")

    data, parser = re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1).encode(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise EstimationError(f"{file}: the XML is damaged or cut short ({error})") from None
    return data


def _places(file: str, text: str) -> dict[str, Record]:
    """The longitude `x` and latitude `y` of each object in a document of the GL profile, by its mRID.

    pypowsybl's own reading of this profile makes it drop the SSH of a CGMES 3.0 model.
    """
    if "PositionPoint" not in text:
        return {}

    def target(element: ElementTree.Element, key: str) -> str:
        link = element.find(f"{{*}}{key}")
        return _bare("" if link is None else link.get(f"{_RDF}resource", ""))

    root = ElementTree.fromstring(text)
    try:
        points = {
            target(point, "PositionPoint.Location"): {
                axis: float(point.findtext(f"{{*}}PositionPoint.{axis}Position", "nan")) for axis in "xy"
            }
            for point in root.iterfind("{*}PositionPoint")
        }
    except ValueError as error:
        raise EstimationError(f"{file}: a position is not a number ({error})") from None
    return {
        target(location, "Location.PowerSystemResources"): points[key]
        for location in root.iterfind("{*}Location")
        if (key := _bare(location.get(f"{_RDF}ID") or location.get(f"{_RDF}about", ""))) in points
    }


def _bare(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#_")
