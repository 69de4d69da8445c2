"""A table's frame rate, and the times of rows that share a coarse time stamp."""

from collections.abc import Iterable, Iterator

import numpy as np

from pmu_adapters.batch import Layout
from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Run, Times
from pmu_adapters.tables.timing.stamps import SECOND_US

MAX_RATE = 10_000
USUAL_RATES = np.array([1, 2, 5, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240])
_ROUNDING = 1e-3  # of a frame


def find_rate(time_us: Times) -> float:
    """From the steps between times, which may be rounded, repeated or missing."""
    steps = np.diff(np.unique(time_us))
    if not len(steps):
        return Layout.rate
    typical = np.quantile(steps, 0.4, method="higher")
    single = steps[steps < 1.6 * typical]
    rate = SECOND_US / single.mean()
    if rate > MAX_RATE:
        raise InputError(f"the times give {rate:,.0f} frames a second; set time or time_format in [[table]]")
    return _rounded(rate, tolerance=0.002 + min(np.ptp(single) / single.sum() + 1 / len(single) ** 2, 0.05))


def _rounded(rate: float, tolerance: float) -> float:
    usual = USUAL_RATES[abs(USUAL_RATES - rate).argmin()]
    return next((float(near) for near in (usual, round(rate)) if abs(near / rate - 1) <= tolerance), rate)


def is_coarse(opening: Run) -> bool:
    """Whether many rows have the time of the row before, and other values."""
    before, after = opening.values[:-1], opening.values[1:]
    differs = ((before != after) & ~np.isnan(before) & ~np.isnan(after)).any(axis=1)
    return bool((differs & (np.diff(opening.time_us) == 0)).sum() > max(0.1 * len(before), 1))


def coarse_times_error(time_us: Times, column: int) -> InputError:
    stamps, firsts = np.unique(time_us, return_index=True)
    advice = "set rate in [[table]] to the frames a second"
    if len(stamps) > 2:  # the first stamp and the last may be short of rows
        rows = firsts[-1] - firsts[1]
        rate = abs(rows) * SECOND_US / (stamps[-1] - stamps[1])
        advice += f", which look like {_rounded(rate, 0.01 + 1 / abs(rows)):.4g}"
    return InputError(
        f"the times in column {column + 1} are too coarse for the rate, so that rows share them; {advice}. "
        "If such rows are of different PMUs or channels, set long.station to the column that names them instead"
    )


def check_times_move_on(opening: Run, column: int) -> None:
    """Refuses times that begin again and again, which would lay different rows over each other."""
    order = np.argsort(opening.time_us, kind="stable")
    if is_coarse(Run(opening.time_us[order], opening.values[order])):
        raise InputError(
            f"the times in column {column + 1} begin again with other values; in [[table]], set time to the column "
            "with the whole time, or long.station to the one that tells the rows apart"
        )


def spread(runs: Iterable[Run], opening_us: Times, rate: float) -> Iterator[Run]:
    """Gives each row the frame after the last, or the first that its stamp allows if that is later."""
    steps = np.diff(np.unique(opening_us))
    resolution_us = float(np.median(steps.astype(float))) if len(steps) else 60.0 * SECOND_US
    # Clocks cut times to the second, and spreadsheets round them to a fraction of one.
    early_us = resolution_us / 2 if resolution_us < SECOND_US else 0
    origin_us = opening_us[0] // SECOND_US * SECOND_US
    frame_us = SECOND_US / rate

    def earliest(time_us: Times) -> Times:
        return np.asarray(np.ceil((time_us - origin_us - early_us) / frame_us - _ROUNDING), np.int64)

    # A recording may begin late in its first stamp, which the stamps just after it show.
    near = opening_us[opening_us <= opening_us[0] + (5.5 if early_us else 1.5) * resolution_us]
    following = min((earliest(near) - np.arange(len(near))).max(), earliest(near[:1] + round(resolution_us))[0])
    for run in runs:
        rows = np.arange(len(run.time_us))
        frames = np.maximum.accumulate(np.maximum(earliest(run.time_us) - rows, following)) + rows
        following = frames[-1] + 1
        time_us = origin_us + np.round(frames * frame_us).astype(np.int64)
        if (time_us - run.time_us > 2 * resolution_us + frame_us).any():
            raise InputError(f"there are more rows than rate = {rate:g} in [[table]] leaves room for")
        yield Run(time_us, run.values)
