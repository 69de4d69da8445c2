"""The .dat part: for each sample its number, its time stamp, the analog values and the status bits."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from pmu_adapters.tables.comtrade.config import Config
from pmu_adapters.tables.delimited.reader import text_blocks
from pmu_adapters.tables.delimited.rows import split_rows
from pmu_adapters.tables.table import Floats, TableFault, block_rows, report
from pmu_adapters.tally import Tally
from pmu_adapters.text import decoded

_MISSING_TEXT = 99_999  # before the 2013 edition
_MISSING_STAMP = 0xFFFF_FFFF
_MISSING_FLOAT = 3e38


def read_samples(file: BinaryIO, config: Config, tally: Tally) -> Iterator[Floats]:
    """Blocks of rows in the columns above, unscaled, with NaN for what is missing."""
    width = 2 + len(config.analogs) + len(config.digitals)
    return (_binary if config.value_type else _text)(file, config, width, tally)


def _text(file: BinaryIO, config: Config, width: int, tally: Tally) -> Iterator[Floats]:
    with decoded(file) as text:
        _, rows = split_rows(text, ",")
        for block in text_blocks(rows, width, ".", tally):
            samples = block.numbers(range(width))
            if config.year < 2013:
                analogs = samples[:, 2 : 2 + len(config.analogs)]
                analogs[analogs == _MISSING_TEXT] = np.nan
            yield samples


def _binary(file: BinaryIO, config: Config, width: int, tally: Tally) -> Iterator[Floats]:
    bits = len(config.digitals)
    record = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analogs", config.value_type, (len(config.analogs),)),
            ("status", "u1", (2 * -(-bits // 16),)),
        ]
    )
    while data := file.read(block_rows(width) * record.itemsize):
        count, left = divmod(len(data), record.itemsize)
        if left and data[-left:].strip(b"\r\n\x1a\0"):
            report(tally, TableFault.ROW, "the data end in the middle of a sample, which is left out")
        if count:
            records = np.frombuffer(data, record, count)
            raw, stamps = records["analogs"], records["stamp"]
            with np.errstate(invalid="ignore"):
                missing = abs(raw) > _MISSING_FLOAT if raw.dtype.kind == "f" else raw == np.iinfo(raw.dtype).min
                analogs = np.where(missing, np.nan, raw.astype(float))
            status = np.unpackbits(records["status"], axis=1, count=bits, bitorder="little")
            stamps = np.where(stamps == _MISSING_STAMP, np.nan, stamps)
            yield np.column_stack([records["number"], stamps, analogs, status])
