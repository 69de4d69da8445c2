"""A small recording, and ways to write and read it as a table."""

from dataclasses import replace

import numpy as np

from pmu_adapters.files import Recording
from pmu_adapters.tables.options import TableOptions

START_US = 1_768_480_200_000_000  # 2026-01-15 12:30 UTC
NAMES = ("Zürich/V", "Zürich/I")
FRAMES = 40
TIME_US = START_US + np.arange(FRAMES) * 40_000
MAGNITUDES = np.round([79_674.5, 412.25] + np.arange(FRAMES)[:, None] * [1.25, 0.5], 2)
DEGREES = np.round([100.5, -60.25] + np.arange(FRAMES)[:, None] * 0.75, 2)
PHASORS = MAGNITUDES * np.exp(1j * np.radians(DEGREES))
HEADER = ["time", *(f"{name}.{part}" for name in NAMES for part in ("mag", "ang"))]


def iso(time_us):
    return str(np.datetime64(int(time_us), "us"))[:-3]


def values(frame):
    return [str(value) for pair in zip(MAGNITUDES[frame], DEGREES[frame]) for value in pair]


def rows(stamp=iso):
    return [[stamp(TIME_US[frame]), *values(frame)] for frame in range(FRAMES)]


def joined(table, separator=","):
    return "".join(separator.join(row) + "\n" for row in table)


def read(path, content=None, **options):
    """The whole recording as one batch, and its tally."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    recording = Recording(path, options=TableOptions(**options))
    batches = list(recording)
    fields = ("time_us", "phasors", "analogs", "digitals")
    whole = {field: np.concatenate([getattr(batch, field) for batch in batches]) for field in fields}
    return replace(batches[0], **whole), recording.tally


def assert_clean(batch, names=NAMES):
    assert (batch.layout.phasors, batch.layout.rate) == (names, 25)
    np.testing.assert_allclose(batch.time_us, TIME_US, rtol=0, atol=1)
    np.testing.assert_allclose(batch.phasors, PHASORS, rtol=1e-6)


def table(header, *columns):
    return header + "\n" + joined([iso(us), *map(str, cells)] for us, *cells in zip(TIME_US, *columns))


def assert_missing(batch, frames, phasors=slice(None)):
    """Just these samples are missing, and the rest are right."""
    expected = PHASORS.copy()
    expected[frames, phasors] = np.nan
    np.testing.assert_allclose(batch.phasors, expected, rtol=1e-6)
