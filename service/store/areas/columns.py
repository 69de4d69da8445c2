"""What the columns of stored frames mean, so that they outlive an edit of the site file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Self

import numpy as np

from estimators.arrays import Ints
from estimators.metering import Frames
from estimators.monitor import Area
from service.site import Site


@dataclass(frozen=True)
class Columns:
    """The names of the columns of stored frames.

    Two columns have the same name when the same channel gives the same per-unit values in both.
    """

    phasors: Sequence[str]
    breakers: Sequence[str]

    @classmethod
    def of(cls, site: Site) -> Self:
        phasors = [
            _name(
                meter.phasor.model_dump(exclude_defaults=True),
                site.buses[meter.bus].base_kv,
                None if meter.is_voltage else site.base_mva,
            )
            for meter in site.meters
        ]
        return cls(phasors, [_name(contact.breaker.model_dump(exclude_defaults=True)) for contact in site.breakers])

    @cached_property
    def fingerprint(self) -> str:
        return _name(self.phasors, self.breakers)

    def within(self, area: Area) -> "Columns":
        return Columns(
            [self.phasors[column] for column in area.phasor_columns],
            [self.breakers[column] for column in area.breaker_columns],
        )

    def blank(self, time_us: Ints) -> Frames:
        rows = len(time_us)
        return Frames(
            time_us, np.full((rows, len(self.phasors)), np.nan, complex), np.full((rows, len(self.breakers)), np.nan)
        )

    def convert(self, frames: Frames, written_as: "Columns") -> Frames:
        """Keeps the columns that still mean the same. The others are missing samples."""
        converted = self.blank(frames.time_us)
        ours, theirs = _shared(self.phasors, written_as.phasors)
        converted.phasors[:, ours] = frames.phasors[:, theirs]
        ours, theirs = _shared(self.breakers, written_as.breakers)
        converted.breakers[:, ours] = frames.breakers[:, theirs]
        return converted


def _name(*meaning: object) -> str:
    return sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:16]


def _shared(ours: Sequence[str], theirs: Sequence[str]) -> tuple[list[int], list[int]]:
    position = {name: column for column, name in enumerate(theirs)}
    columns = [column for column, name in enumerate(ours) if name in position]
    return columns, [position[ours[column]] for column in columns]
