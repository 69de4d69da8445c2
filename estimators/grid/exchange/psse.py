"""PSS/E RAW files of versions 32 to 35."""

import re
from contextlib import suppress

import numpy as np

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.exchange.conversion import to_case
from estimators.grid.exchange.network import Network, Record, parse
from estimators.grid.names import listed

VERSIONS = range(32, 36)
SECTIONS = (
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER",
    "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
_BOOKKEEPING = ("SYSTEM-WIDE", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER")
_HEADER = re.compile(r"\s*(?:@!.*\n\s*)*([01])[ \t,]+\d+\.?\d*(?:[eE]\+?\d+)?(?:[ \t,]+(\d+))?(?=[\s,/]).*\n")
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|/.*|@!.*|[^\s,/]+""")
_SECTION_END = re.compile(r"\s*0[\s,]*(?:/(.*))?")


def is_raw(text: str) -> bool:
    """Whether a text begins as a RAW file does."""
    return bool(_HEADER.match(text))


def read_raw(text: str, name: str) -> Case:
    """A bus's id is its number. A branch's is its buses and its circuit, such as 4-5-1."""
    header = _HEADER.match(text)
    if not header:
        raise EstimationError("a PSS/E RAW file begins with a line such as `0, 100.0, 33`, and this one does not")
    if header[1] == "1":
        raise EstimationError("this RAW file holds changes to another case; save the whole case")
    if int(header[2] or 0) not in VERSIONS:
        found = (
            f"is of version {header[2]}" if header[2] else "gives no version in its first line, as before version 31"
        )
        raise EstimationError(f"this RAW file {found}; save it as version {VERSIONS[0]} to {VERSIONS[-1]}")
    first_line = header[0].count("\n")
    lines = text.split("\n")
    _check_characters(lines, first_line + 2)
    records, substations = _marked(lines[first_line + 2 :], int(header[2]))
    try:
        network = parse("\n".join([lines[first_line - 1], "", "", *records]).encode(), "psse", "case.raw")
    except EstimationError as error:
        raise EstimationError(f"{_line_of(str(error), lines, first_line + 2)}{error}") from None
    _label(network)
    _place_buses(network, substations)
    for branch in network["branches"]:
        _correct_impedance(branch)
    _note_what_is_left_out(network)
    return to_case(network, name)


def _check_characters(lines: list[str], first: int) -> None:
    """A stray control character could hide a section's end, and the next section with it."""
    for number, line in enumerate(lines[first:], first + 1):
        if not line.isprintable():
            bare = (field for field in _FIELD.findall(line) if field[0] not in "'\"/@")
            if not all(map(str.isprintable, bare)):
                raise EstimationError(f"line {number}: there is a control character outside a name or a comment")


def _marked(lines: list[str], version: int) -> tuple[list[str], list[str]]:
    """The records, with each section's end saying which section begins; and apart from them, the substation data.

    PSS/E goes by the sections' order and needs no such comment. powerio goes by the comment, and without one skips the
    section in silence.
    """
    order = [section for section in SECTIONS if version >= 34 or section != "SYSTEM SWITCHING DEVICE"]
    first = next((line for line in lines if line.strip() and not line.startswith("@!")), "")
    place = order.index("BUS" if re.match(r"\s*[1-9]", first) else "SYSTEM-WIDE")
    marked: list[str] = []
    is_open = False
    for number, line in enumerate(lines):
        if line.strip(" \t,").upper() == "Q":
            return [*marked, "Q"], []
        if end := _SECTION_END.fullmatch(line):
            ended, place, is_open = order[place], _named(end[1] or "", order) or place + 1, False
            if order[place] == "SUBSTATION":
                return [*marked, f"0 / END OF {ended} DATA", "Q"], lines[number + 1 :]
            line = f"0 / END OF {ended} DATA, BEGIN {order[place]} DATA"
        elif line.strip() and not line.startswith("@!"):
            is_open = True
            if order[place] == "BRANCH":  # a minus before the to bus only marks the metered end
                line = re.sub(r"^(\s*\d+[\s,]+)-", r"\1", line)
        marked.append(line)
    if is_open or place <= order.index("SWITCHED SHUNT"):
        raise EstimationError(f"the file is cut short: it ends in the {order[place].lower()} data, with no line `Q`")
    return marked, []


def _named(comment: str, order: list[str]) -> int | None:
    """The place of the section that a comment says begins, for a writer that skips the empty ones."""
    begins = comment.upper().partition("BEGIN ")[2]
    return next((place for place, section in enumerate(order) if begins.startswith(f"{section} DATA")), None)


def _line_of(message: str, lines: list[str], first: int) -> str:
    """The start of a message that says where the word that powerio quotes is."""
    if quoted := re.search(r'"(.+?)"|unknown bus (\d+)', message):
        word = re.compile(rf"(?<![^\s,]){re.escape(quoted[1] or quoted[2])}(?![^\s,/])")
        found = [str(index + 1) for index in range(first, len(lines)) if word.search(lines[index])]
        return f"line {listed(found)}: " if found else ""
    return ""


def _label(network: Network) -> None:
    for bus in network["buses"]:
        bus["label"] = str(bus["id"])
    for record in (*network["branches"], *network["switches"], *network["transformers_3w"]):
        ends = [winding["bus"] for winding in record.get("windings", ())] or [record["from"], record["to"]]
        extras = record.get("extras", {})
        record["circuit"] = str(extras.get("id") or extras.get("psse_ckt") or "1").strip()
        record["label"] = "-".join(map(str, (*ends, record["circuit"])))


def _place_buses(network: Network, lines: list[str]) -> None:
    """A substation is a line with its latitude and longitude, then three lists: nodes, switches and terminals."""
    buses, lists_ended = {str(bus["id"]): bus for bus in network["buses"]}, 0
    place: dict[str, float] | None = None
    for line in lines:
        fields = [field for field in _FIELD.findall(line) if not field.startswith(("/", "@!"))]
        if _SECTION_END.fullmatch(line):
            lists_ended += 1
            place = None
        elif lists_ended % 3 == 0 and len(fields) >= 3:
            if place is None:
                place = {}
                with suppress(ValueError):
                    place = dict(zip("yx", map(float, fields[2:4])))
            elif fields[2] in buses and len(place) == 2 and any(place.values()):
                buses[fields[2]]["location"] = place


def _correct_impedance(branch: Record) -> None:
    """Scales a transformer's impedance by its correction table, at its present ratio or angle."""
    if table := branch["extras"].get("impedance_correction"):
        points = sorted(table["points"], key=lambda point: point["value"])
        factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
        setting = branch["tap" if table["variable"] == "ratio" else "shift"]
        impedance = complex(branch["r"], branch["x"]) * np.interp(
            setting, [point["value"] for point in points], factors
        )
        branch["r"], branch["x"] = impedance.real, impedance.imag


def _note_what_is_left_out(network: Network) -> None:
    notes = network.notes
    for code, message in network.findings:
        if section := re.match(r"PSS/E (.+) section \((\d+)", message):
            if section[1] not in _BOOKKEEPING:
                notes.append(f"The {section[1]} data is left out (lines: {section[2]}).")
        elif code in ("VALUE_SUBSTITUTED", "VALUE_UNSUPPORTED", "REFERENCE_DROPPED"):
            notes.append(f"{message.rstrip('.')}.")
    corrected = [unit["label"] for unit in network["transformers_3w"] if "impedance_correction" in str(unit["extras"])]
    network.note("The impedance correction of three-winding transformers is left out", corrected)
