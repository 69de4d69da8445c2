"""Decides which columns make which channels, and turns rows into batches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmu_adapters.batch import Batch, Layout
from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.angles import guess_angle_unit
from pmu_adapters.tables.channels.headings import ColumnFinder
from pmu_adapters.tables.channels.pairing import Pair, pair_columns
from pmu_adapters.tables.channels.units import UNITS, unit_in
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Floats, Heading, Run
from pmu_adapters.tally import Tally
from pmu_adapters.text import distinct_names

Single = tuple[str, int]  # a channel's name, and its column


class Plan:
    """The channels that `[[table]]` maps, then those that the other headings name. `sample` is the first rows."""

    def __init__(self, headings: Sequence[Heading], sample: Floats, options: TableOptions, tally: Tally) -> None:
        self._headings = headings
        self._pairs: list[Pair] = []
        self._analogs: list[Single] = []
        self._digitals: list[Single] = []
        self._add_mapped(options)
        self._add_others(sample)
        self.layout = Layout(
            distinct_names(pair.name for pair in self._pairs),
            distinct_names(name for name, _ in self._analogs),
            distinct_names(name for name, _ in self._digitals),
        )

        self._first = np.array([pair.first for pair in self._pairs], int)
        self._second = np.array([pair.second for pair in self._pairs], int)
        self._polar = np.array([pair.polar for pair in self._pairs], bool)
        self._to_volts = np.array([_factor(pair.unit, "magnitude") for pair in self._pairs])
        self._to_radians = self._angle_factors(sample, options, tally)
        self._to_megawatts = np.array([_factor(headings[column].unit, "power") for _, column in self._analogs])
        if per_unit := next((pair.name for pair in self._pairs if UNITS[pair.unit].quantity == "per unit"), None):
            tally.warn(f"{per_unit!r} is in per unit; give such channels a ratio in the site file, to volts or amps")

    def require_phasors(self) -> None:
        if not self._pairs:
            names = ", ".join(repr(heading.name) for heading in self._headings[:6] if heading.name) or "missing"
            raise InputError(
                f"no two columns make a phasor (the first headings are {names}); head them like BUS4/V.mag and "
                "BUS4/V.ang, or map them under [table.channels]"
            )

    def describe(self, rate: float, nominal_hz: float | None = None) -> None:
        self.layout = replace(self.layout, rate=rate, nominal_hz=nominal_hz)

    def batch(self, run: Run) -> Batch:
        values = run.values
        with np.errstate(all="ignore"):
            first, second = values[:, self._first], values[:, self._second]
            phasors = np.where(self._polar, first * np.exp(1j * (second * self._to_radians)), first + 1j * second)
            phasors = (phasors * self._to_volts).astype(np.complex64)
            analogs = (values[:, [column for _, column in self._analogs]] * self._to_megawatts).astype(np.float32)
        phasors[~np.isfinite(phasors)] = np.nan
        analogs[~np.isfinite(analogs)] = np.nan
        bits = values[:, [column for _, column in self._digitals]]
        digitals = np.where((bits == 0) | (bits == 1), bits, np.nan).astype(np.float32)
        return Batch(self.layout, run.time_us, phasors, analogs, digitals)

    def _add_mapped(self, options: TableOptions) -> None:
        finder = ColumnFinder(self._headings)
        for name, keys in options.channels.items():
            columns = [finder.find(wanted, f"the {part} of {name!r}") for part, wanted in keys.parts.items()]
            if text := next((column + 1 for column in columns if not self._headings[column].numeric), None):
                raise InputError(f"{name!r} in [[table]] uses column {text}, which holds times or text, not values")
            if len(columns) == 2:
                unit = unit_in(keys.unit or self._headings[columns[0]].unit)
                self._pairs.append(Pair(name, columns[0], columns[1], keys.angle is not None, unit))
            else:
                (self._digitals if keys.analog is None else self._analogs).append((name, columns[0]))

    def _unused(self) -> list[int]:
        used = {column for pair in self._pairs for column in (pair.first, pair.second)}
        used.update(column for _, column in self._analogs + self._digitals)
        return [column for column, heading in enumerate(self._headings) if heading.numeric and column not in used]

    def _add_others(self, sample: Floats) -> None:
        self._pairs += pair_columns(self._headings, self._unused())
        # A column of noughts may be an open breaker or an idle line, so it is offered as both.
        could_be_bits = ((sample == 0) | (sample == 1) | np.isnan(sample)).all(axis=0)
        for column in self._unused():
            heading = self._headings[column]
            if heading.name and heading.part != "digital":
                self._analogs.append((heading.name, column))
            if heading.name and could_be_bits[column] and heading.unit in ("", "-"):
                self._digitals.append((heading.name, column))

    def _angle_factors(self, sample: Floats, options: TableOptions, tally: Tally) -> Floats:
        units = [options.angle_unit or self._headings[pair.second].unit for pair in self._pairs]
        unstated = [p.second for p, unit in zip(self._pairs, units) if p.polar and UNITS[unit].quantity != "angle"]
        with np.errstate(invalid="ignore"):
            guess = guess_angle_unit(sample[:, unstated], [self._headings[column] for column in unstated], tally)
        return np.array([UNITS[unit if UNITS[unit].quantity == "angle" else guess].factor for unit in units])


def _factor(unit: str, quantity: str) -> float:
    return UNITS[unit].factor if UNITS[unit].quantity == quantity else 1.0
