"""The point tags of openPDC and openHistorian, which begin COMPANY_DEVICE.

The older form numbers the phasors: NWC_ASHBY-PM1:V goes with NWC_ASHBY-PA1:VH, and a vendor's letters may come before
the V or I. The newer one labels them: NWC_ASHBY-BUS_V1:MAG goes with NWC_ASHBY-BUS_V1:ANG. Exports put a point's
number before its tag, and its description after it.
"""

import re
from typing import NamedTuple

from pmu_adapters.tables.table import Heading

POINT_NUMBER = re.compile(r"^(?:\[(?:\w+:)?\d+\] ?|[A-Z]+:\d+ )")
_DEVICE = r"(?P<device>[\w!.@#$-]+?)"
_NUMBERED = re.compile(rf"{_DEVICE}-P(?P<part>[MA])(?P<index>\d+)(?::\w*)?")
_LABELLED = re.compile(rf"(?P<phasor>{_DEVICE}-[^:]+):(?P<part>(?i:MAG|ANG))")
_STATUS = re.compile(rf"{_DEVICE}(?:-SF(?::\w*)?|:FLAG|:(?!AMPS|RMS|VARS)(?:[A-Z]{{3}})?S)")
_OTHER = re.compile(rf"{_DEVICE}:(?:FREQ|DFDT|ALOG\d+|DIGI\d+)")
_PARTS = {"M": "magnitude", "A": "angle"}


class Tag(NamedTuple):
    """A point tag, taken apart."""

    text: str
    device: str  # with the company before it
    part: str  # magnitude, angle, status, or empty
    phasor: str = ""  # the same for both parts of a phasor
    is_numbered: bool = False


def tag_of(heading: Heading) -> Tag | None:
    for cell in heading.cells:
        text = POINT_NUMBER.sub("", " ".join(cell[:300].split())).partition(" ")[0]
        if found := _NUMBERED.fullmatch(text):
            return Tag(text, found["device"], _PARTS[found["part"]], f"{found['device']}-{found['index']}", True)
        if found := _LABELLED.fullmatch(text):
            return Tag(text, found["device"], _PARTS[found["part"][0].upper()], found["phasor"])
        if found := _STATUS.fullmatch(text):
            return Tag(text, found["device"], "status")
        if found := _OTHER.fullmatch(text):
            return Tag(text, found["device"], "")
    return None


def tagged_stations(headings: list[Heading]) -> dict[int, str]:
    """The station of each column that has a phasor's tag."""
    tags = {column: tag for column, heading in enumerate(headings) if (tag := tag_of(heading))}
    # A hyphen may belong to the device or to the label. Tags with no label settle it.
    certain = {tag.device for tag in tags.values() if tag.is_numbered or not tag.phasor}
    devices = {}
    for column, tag in tags.items():
        if tag.phasor:
            starts = (tag.text[: hyphen.start()] for hyphen in reversed(list(re.finditer("-", tag.text))))
            devices[column] = next((start for start in starts if start in certain), tag.device)
    short = {device: re.sub(r"^[A-Z]+_(?=[A-Z])", "", device) for device in devices.values()}
    are_distinct = len(set(short.values())) == len(short)
    return {column: short[device] if are_distinct else device for column, device in devices.items()}
