"""Joins a recording's configuration and its samples into batches."""

import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pmu_adapters.batch import Batch
from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.plan import Plan
from pmu_adapters.tables.comtrade.config import Config, parse_config
from pmu_adapters.tables.comtrade.samples import read_samples
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.reading import batches, take_opening
from pmu_adapters.tables.table import Floats, Run
from pmu_adapters.tables.timing.rate import MAX_RATE, find_rate
from pmu_adapters.tables.timing.stamps import LATEST_US, SECOND_US
from pmu_adapters.tables.timing.zones import to_utc
from pmu_adapters.tables.trouble import Trouble, report
from pmu_adapters.tally import Tally
from pmu_adapters.text import decoded

MAX_CONFIG_BYTES = 16 << 20
_SECTION = re.compile(rb"--- *file type: *([a-z]+)[^\n]*\n", re.I)  # of a .cff, which holds all the parts


def is_comtrade(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in (".cfg", ".cff") or (suffix == ".dat" and _sibling(path, ".cfg").exists())


def data_file(path: Path) -> Path:
    """The file that holds the samples, from either of a recording's files."""
    return _sibling(path, ".dat") if path.suffix.lower() == ".cfg" else path


def _sibling(path: Path, suffix: str) -> Path:
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def read_comtrade(file: BinaryIO, path: Path, options: TableOptions, tally: Tally) -> Iterator[Batch]:
    """`file` is the open `data_file` of `path`."""
    config = parse_config(decoded(io.BytesIO(_config_bytes(file, path)), options.encoding).read(), options)
    runs = _runs(read_samples(file, config, tally), config, options, tally)
    if not (opening := take_opening(runs)):
        raise InputError(f"it has no samples{f': {tally.last_error}' if tally.last_error else ''}")
    headings = [analog.heading for analog in config.analogs] + [digital.heading for digital in config.digitals]
    plan = Plan(headings, opening.values, options, tally)
    if not plan.layout.phasors:
        raise InputError(
            "no two channels make a phasor. Waveforms cannot be used; if it does hold magnitudes and angles, "
            "map them under [table.channels]"
        )
    stated = config.rates[0][0] if config.rates and config.rates[0][0] <= MAX_RATE else None
    plan.describe(options.rate or stated or find_rate(opening.time_us), config.nominal_hz)
    yield from batches(plan, chain([opening], runs), tally)


def _config_bytes(file: BinaryIO, path: Path) -> bytes:
    """Leaves `file` at its first sample."""
    if path.suffix.lower() != ".cff":
        with _sibling(path, ".cfg").open("rb") as config:
            data = config.read(MAX_CONFIG_BYTES + 1)
        if len(data) > MAX_CONFIG_BYTES:
            raise InputError(f"its configuration is larger than the limit of {MAX_CONFIG_BYTES >> 20} MB")
        return data
    data = file.read(MAX_CONFIG_BYTES)
    sections: dict[bytes, re.Match[bytes]] = {}
    for section in _SECTION.finditer(data):
        sections.setdefault(section[1].upper(), section)
    if not {b"CFG", b"DAT"} <= sections.keys():
        raise InputError(f"it lacks the line '--- file type: CFG ---' or DAT in its first {MAX_CONFIG_BYTES >> 20} MB")
    file.seek(sections[b"DAT"].end())
    return _SECTION.split(data[sections[b"CFG"].end() :], 1)[0]


def _runs(blocks: Iterator[Floats], config: Config, options: TableOptions, tally: Tally) -> Iterator[Run]:
    factors = np.array([analog.factor for analog in config.analogs] + [1.0] * len(config.digitals))
    offsets = np.array([analog.offset for analog in config.analogs] + [0.0] * len(config.digitals))
    timer, faults = _Timer(config), _fault_columns(config)
    for samples in blocks:
        with np.errstate(all="ignore"):
            values = samples[:, 2:] * factors + offsets
            time_us = config.start_us + timer.elapsed_us(samples[:, 0], samples[:, 1])
        timed = abs(time_us) < LATEST_US
        if not timed.all():
            report(tally, Trouble.TIME, "samples with no usable time are left out", int((~timed).sum()))
        for station, (flags, analogs) in faults.items():
            if (flagged := (values[:, flags] == 1).any(axis=1)).any():
                values[np.ix_(flagged, analogs)] = np.nan
                tally.flagged[station, "invalid"] += int(flagged.sum())
        time_us, offset_us = time_us[timed], config.utc_offset_us
        time_us = to_utc(time_us, options.timezone) if offset_us is None else time_us - offset_us
        if len(time_us):
            yield Run(time_us.round().astype(np.int64), values[timed])


def _fault_columns(config: Config) -> dict[str, tuple[list[int], list[int]]]:
    """For each station that has them, the bits that mark a fault and the values that they spoil."""
    stations: dict[str, tuple[list[int], list[int]]] = {}
    for column, digital in enumerate(config.digitals, len(config.analogs)):
        if digital.marks_fault:
            stations.setdefault(digital.heading.name.partition("/")[0], ([], []))[0].append(column)
    for column, analog in enumerate(config.analogs):
        if found := stations.get(analog.heading.name.partition("/")[0]):
            found[1].append(column)
    return stations


class _Timer:
    """Time stamps show gaps, so they are used unless they are missing or contradict the stated rate."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._by_stamp: bool | None = None
        self._latest = 0.0

    def elapsed_us(self, numbers: Floats, stamps: Floats) -> Floats:
        config = self._config
        if self._by_stamp is None:
            self._by_stamp = not config.rates or self._agrees(stamps)
        if not self._by_stamp:
            return self._by_rates(numbers)
        if config.value_type and (known := ~np.isnan(stamps)).any():  # 32 bits of microseconds last 71 minutes
            stamps[known] = np.unwrap(np.append(self._latest or stamps[known][0], stamps[known]), period=2**32)[1:]
            self._latest = stamps[known][-1]
        return stamps * config.stamp_us

    def _agrees(self, stamps: Floats) -> bool:
        frames = np.diff(stamps) * self._config.stamp_us * self._config.rates[0][0] / SECOND_US
        return bool(len(frames) and abs(np.median(frames) - 1) < 0.2)

    def _by_rates(self, numbers: Floats) -> Floats:
        seconds, previous = np.zeros(len(numbers)), 1.0
        *earlier, (last_rate, _) = self._config.rates
        for rate, last in (*earlier, (last_rate, np.inf)):
            seconds += (np.clip(numbers, previous, last) - previous) / rate
            previous = last
        return seconds * SECOND_US
