"""Decides which columns make which channels, and turns rows into batches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.batch import Batch, Conversion, Layout
from pmu_adapters.c37118.codec.quality import MAX_TIME_ERROR_US
from pmu_adapters.errors import InputError, NoPhasors
from pmu_adapters.tables.channels.angles import believe_angle_unit, guess_angle_unit
from pmu_adapters.tables.channels.headings import ColumnFinder, NoSuchColumn
from pmu_adapters.tables.channels.pairing import Pair, pair_columns
from pmu_adapters.tables.channels.scales import magnitude_scale, power_scale, unit_of
from pmu_adapters.tables.channels.screening import Screen, find_marks
from pmu_adapters.tables.channels.stations import before_last_word, stations_of
from pmu_adapters.tables.channels.status import FIRST_CODE
from pmu_adapters.tables.channels.units import UNITS, unit_in
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Floats, Heading, Run, TableFault, report
from pmu_adapters.tally import Tally
from pmu_adapters.text import distinct_names

Single = tuple[str, int]  # a channel's name, and its column

PLACEHOLDERS = (-9999, -99999, -999999, 9999, 99999, 999999)  # what exports write for a lost sample
_LEAST_MAGNITUDE = -1  # volts or amps; above it, a negative value is noise on a dead line


class Plan:
    """The channels that `[[table]]` maps, then those that the other headings name. `sample` is the first rows."""

    def __init__(
        self,
        headings: Sequence[Heading],
        sample: Floats,
        options: TableOptions,
        tally: Tally,
        max_time_error_us: float = MAX_TIME_ERROR_US,
    ) -> None:
        self._headings, self._tally = headings, tally
        self._pairs: list[Pair] = []
        self._analogs: list[Single] = []
        self._digitals: list[Single] = []
        self._add_mapped(options)
        mapped = len(self._pairs)
        self._add_others(sample)
        self._first = np.array([pair.first for pair in self._pairs], int)
        self._second = np.array([pair.second for pair in self._pairs], int)
        self._polar = np.array([pair.polar for pair in self._pairs], bool)

        marks = find_marks(headings, {*self._first.tolist(), *self._second.tolist()})
        stations = [""] * mapped + stations_of(self._pairs[mapped:], headings, marks)
        counted_as = self._counted_as(stations, options.station)
        self._screen = Screen(marks, counted_as, sample, max_time_error_us, tally)
        # Units are judged by the usable samples alone, which are counted later, as they are read.
        sample = self._without_placeholders(Screen(marks, counted_as, sample, max_time_error_us, Tally()).apply(sample))

        scales = [magnitude_scale(headings[p.first], p.unit, sample[:, p.first], tally) for p in self._pairs]
        powers = [power_scale(headings[column]) for _, column in self._analogs]
        self._to_volts = np.array([scale.factor for scale in scales])
        self._to_megawatts = np.array([scale.factor for scale in powers])
        self._to_radians = self._angle_factors(sample, options)
        self._warn_of_per_unit()

        prefix = f"{options.station}/" if options.station else ""
        phasors, analogs, digitals = (
            distinct_names(prefix + name for name, *_ in group)
            for group in (self._pairs, self._analogs, self._digitals)
        )
        conversions = tuple(
            Conversion(name, scale.inferred, scale.connection)
            for name, scale in zip(phasors + analogs, scales + powers)
            if (scale.inferred, scale.connection) != (1, 1)
        )
        self.layout = Layout(
            phasors, analogs, digitals, stations=() if prefix else tuple(stations), conversions=conversions
        )

    @property
    def magnitudes(self) -> list[int]:
        """The columns that hold magnitudes."""
        return [pair.first for pair in self._pairs if pair.polar]

    def require_phasors(self) -> None:
        if not self._pairs:
            names = ", ".join(repr(heading.name) for heading in self._headings[:6] if heading.name) or "missing"
            raise NoPhasors(
                f"no two columns make a phasor (the first headings are {names}); head them like BUS4/V.mag and "
                "BUS4/V.ang, map them under [table.channels], or give this file together with the one that completes it"
            )

    def describe(self, rate: float, nominal_hz: float | None = None) -> None:
        self.layout = replace(self.layout, rate=rate, nominal_hz=nominal_hz)

    def batch(self, run: Run) -> Batch:
        values = self._screen.apply(run.values)
        with np.errstate(all="ignore"):
            first, second = values[:, self._first], values[:, self._second]
            impossible = self._are_placeholders(first, second)
            impossible |= self._polar & (first * self._to_volts <= _LEAST_MAGNITUDE)
            phasors = np.where(self._polar, first * np.exp(1j * (second * self._to_radians)), first + 1j * second)
            phasors = (phasors * self._to_volts).astype(np.complex64)
            analogs = (values[:, [column for _, column in self._analogs]] * self._to_megawatts).astype(np.float32)
        phasors[impossible | ~np.isfinite(phasors)] = np.nan
        if impossible.any():
            row, phasor = np.argwhere(impossible)[0]
            sample = f"{first[row, phasor]:g}, {second[row, phasor]:g}"
            message = f"{self.layout.phasors[phasor]!r} cannot be ({sample}); such samples count as missing"
            report(self._tally, TableFault.IMPOSSIBLE, message, int(impossible.sum()))
        analogs[~np.isfinite(analogs)] = np.nan
        bits = values[:, [column for _, column in self._digitals]]
        digitals = np.where((bits == 0) | (bits == 1), bits, np.nan).astype(np.float32)
        return Batch(self.layout, run.time_us, phasors, analogs, digitals)

    def _are_placeholders(self, first: Floats, second: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.isin(second, PLACEHOLDERS) & (self._polar | (first == second)))

    def _without_placeholders(self, sample: Floats) -> Floats:
        first, second = sample[:, self._first], sample[:, self._second]
        lost = self._are_placeholders(first, second) | (self._polar & np.isin(first, PLACEHOLDERS[:3]))
        sample = sample.copy()
        sample[:, self._first], sample[:, self._second] = np.where(lost, np.nan, [first, second])
        return sample

    def _counted_as(self, stations: list[str], given: str | None) -> list[str]:
        """For each column of a phasor, the station that its flagged frames are counted under."""
        names = [""] * len(self._headings)
        for pair, station in zip(self._pairs, stations):
            names[pair.first] = names[pair.second] = given or station or before_last_word(pair.name) or "the table"
        return names

    def _warn_of_per_unit(self) -> None:
        for pair in self._pairs:
            if UNITS[pair.unit or unit_of(self._headings[pair.first], "per unit")].quantity == "per unit":
                advice = "give such channels a ratio in the site file, to volts or amps"
                self._tally.warn_once("per unit", f"{pair.name!r} is in per unit; {advice}")

    def _add_mapped(self, options: TableOptions) -> None:
        finder = ColumnFinder(self._headings)
        for name, keys in options.channels.items():
            try:
                columns = [finder.find(wanted, f"the {part} of {name!r}") for part, wanted in keys.parts.items()]
            except NoSuchColumn as error:
                raise NoPhasors(str(error)) from None
            if text := next((column + 1 for column in columns if not self._headings[column].numeric), None):
                raise InputError(f"{name!r} in [[table]] uses column {text}, which holds times or text, not values")
            if len(columns) == 2:
                unit = unit_in(keys.unit or "")
                self._pairs.append(Pair(name, columns[0], columns[1], keys.angle is not None, unit))
            else:
                (self._digitals if keys.analog is None else self._analogs).append((name, columns[0]))

    def _unused(self) -> list[int]:
        used = {column for pair in self._pairs for column in (pair.first, pair.second)}
        used.update(column for _, column in self._analogs + self._digitals)
        return [column for column, heading in enumerate(self._headings) if heading.numeric and column not in used]

    def _add_others(self, sample: Floats) -> None:
        self._pairs += pair_columns(self._headings, self._unused(), self._tally)
        # A column of noughts may be an open breaker or an idle line, so it is offered as both.
        could_be_bits = ((sample == 0) | (sample == 1) | ~(sample < FIRST_CODE)).all(axis=0)
        for column in self._unused():
            heading = self._headings[column]
            if heading.name and heading.part != "digital":
                self._analogs.append((heading.name, column))
            if heading.name and could_be_bits[column] and heading.unit in ("", "-"):
                self._digitals.append((heading.name, column))

    def _angle_factors(self, sample: Floats, options: TableOptions) -> Floats:
        """Columns with the same label are judged together."""
        if options.angle_unit:
            return np.full(len(self._pairs), UNITS[options.angle_unit].factor)
        units = [UNITS[unit_of(self._headings[pair.second], "angle")] for pair in self._pairs]
        labels = np.array([next((name for name in ("deg", "rad") if unit == UNITS[name]), "") for unit in units], str)
        factors = np.ones(len(self._pairs))
        for label in ("", "deg", "rad"):
            alike = self._polar & (labels == label)
            evidence = sample[:, self._second[alike]], [self._headings[c] for c in self._second[alike]], self._tally
            with np.errstate(invalid="ignore", over="ignore"):
                factors[alike] = UNITS[
                    believe_angle_unit(label, *evidence) if label else guess_angle_unit(*evidence)
                ].factor
        return factors
