"""Joins a recording's configuration and its samples into batches."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pmu_adapters.batch import Batch
from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.plan import PLACEHOLDERS, Plan
from pmu_adapters.tables.comtrade.config import Config, parse_config
from pmu_adapters.tables.comtrade.samples import read_samples
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.reading import batches, take_opening
from pmu_adapters.tables.table import Floats, Heading, Run, TableFault, report
from pmu_adapters.tables.timing.counts import Rollover
from pmu_adapters.tables.timing.rate import MAX_RATE, find_rate
from pmu_adapters.tables.timing.stamps import LATEST_US, SECOND_US, to_utc
from pmu_adapters.tally import Tally
from pmu_adapters.text import decoded

MAX_CONFIG_BYTES = 16 << 20
_NOISE_COUNTS = 256  # so little below nought is noise on a dead line, and not nearly full scale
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
    plan = Plan(_headings(config), opening.values, options, tally)
    if not plan.layout.phasors:
        raise InputError(
            "no two channels make a phasor. Waveforms cannot be used; if it does hold magnitudes and angles, "
            "map them under [table.channels]"
        )
    stated = config.rates[0][0] if config.rates and config.rates[0][0] <= MAX_RATE else None
    plan.describe(options.rate or stated or find_rate(opening.time_us), config.nominal_hz)
    runs = chain([opening], runs)
    if config.value_type == "<i2":
        runs = _unsigned(runs, plan.magnitudes, config, tally)
    yield from batches(plan, runs, tally)


def _headings(config: Config) -> list[Heading]:
    """The analog channels, the status channels, and once more those of them that mark a fault."""
    faults = [digital.heading.name.partition("/")[0] for digital in config.digitals if digital.marks_fault]
    devices = set(faults)
    return [
        *(replace(one.heading, station=one.component if one.component in devices else "") for one in config.analogs),
        *(one.heading for one in config.digitals),
        *(Heading(f"{device}/status bits", part="fault", numeric=False, station=device) for device in faults),
    ]


def _unsigned(runs: Iterator[Run], magnitudes: list[int], config: Config, tally: Tally) -> Iterator[Run]:
    """COMTRADE's 16 bits are signed, but C37.118's magnitudes are not, and some programs copy them as they are."""
    columns = [column for column in magnitudes if column < len(config.analogs) and config.analogs[column].factor > 0]
    factors = np.array([config.analogs[column].factor for column in columns])
    offsets = np.array([config.analogs[column].offset for column in columns])
    for run in runs:
        sizes = run.values[:, columns]
        counts = np.round((sizes - offsets) / factors)
        if (wrapped := (sizes < 0) & (counts < -_NOISE_COUNTS) & ~np.isin(counts, PLACEHOLDERS)).any():
            tally.warn("some 16-bit magnitudes would be negative, so they are read as unsigned")
            run.values[:, columns] = sizes + wrapped * factors * 2**16
        yield run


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
    timer = _Timer(config, tally)
    faults = [column for column, digital in enumerate(config.digitals, len(config.analogs)) if digital.marks_fault]
    for samples in blocks:
        with np.errstate(all="ignore"):
            values = samples[:, 2:] * factors + offsets
            time_us = config.start_us + timer.elapsed_us(samples[:, 0], samples[:, 1])
        timed = abs(time_us) < LATEST_US
        if not timed.all():
            report(tally, TableFault.TIME, "samples with no usable time are left out", int((~timed).sum()))
        time_us, offset_us = time_us[timed], config.utc_offset_us
        time_us = to_utc(time_us, options.timezone) if offset_us is None else time_us - offset_us
        if len(time_us):
            yield Run(time_us.round().astype(np.int64), np.hstack([values, values[:, faults]])[timed])


class _Timer:
    """The clock of a COMTRADE recording's samples.

    Time stamps show gaps, so they are used unless they are missing or contradict the stated rate.
    """

    def __init__(self, config: Config, tally: Tally) -> None:
        self._config = config
        self._by_stamp: bool | None = None
        self._rollover = Rollover(tally, has_32_bits=bool(config.value_type))

    def elapsed_us(self, numbers: Floats, stamps: Floats) -> Floats:
        config = self._config
        if self._by_stamp is None:
            self._by_stamp = not config.rates or self._agrees(stamps)
        if not self._by_stamp:
            return self._by_rates(numbers)
        return self._rollover.unwrap(stamps) * config.stamp_us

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
