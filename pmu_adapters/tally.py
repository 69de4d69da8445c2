"""What became of a source's bytes."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

MAX_WARNINGS = 20


class Drop(StrEnum):
    """Why input was dropped. Each counts frames, unless its name gives another unit."""

    GARBAGE = "garbage_bytes"
    CHECKSUM = "bad_checksum"
    TRUNCATED = "truncated"
    VERSION = "unknown_version"
    IDCODE = "other_idcode"
    BAD_CONFIG = "bad_configuration"
    NO_CONFIG = "no_configuration"
    LENGTH = "wrong_length"
    TIMESTAMP = "bad_timestamp"
    LEAP_SECOND = "leap_second"
    PYPMU = "refused_by_pypmu"
    SENDER = "refused_senders"
    OVERFLOW = "overflow_datagrams"
    UNRECORDED = "not_recorded"
    PACKET = "damaged_packets"
    GAP = "uncaptured_bytes"


@dataclass
class Tally:
    """What was read and what was left out. Its attributes are for reading; only the adapters call its methods."""

    frames: int = 0  # data frames or rows that were decoded
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    flagged: Counter[tuple[str, str]] = field(default_factory=Counter)  # frames that STAT rejects, by station and why
    warnings: list[str] = field(default_factory=list)
    last_error: str | None = None
    last_fault: str | None = None  # the last error that was about the bytes, and not about the connection
    header: str | None = None  # the device's description of itself
    _warned_of: set[str] = field(default_factory=set, init=False, repr=False, compare=False)
    faults: int = 0  # how often `last_fault` was set
    last_flag: str | None = None  # the latest reason under `flagged`

    def drop(self, reason: Drop, count: int = 1, error: str | None = None) -> None:
        self.dropped[reason.value] += count
        if error:
            self.last_error = self.last_fault = error
            self.faults += 1

    def flag(self, station: str, reason: str, count: int) -> None:
        self.flagged[station, reason] += count
        self.last_flag = reason

    def flagged_by_station(self) -> dict[str, dict[str, int]]:
        stations: dict[str, dict[str, int]] = {}
        for (station, reason), count in self.flagged.items():
            stations.setdefault(station, {})[reason] = count
        return stations

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(message)

    def warn_once(self, subject: str, message: str) -> None:
        """Gives only the first warning on a subject, which stands for the rest."""
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            self.warn(message)
