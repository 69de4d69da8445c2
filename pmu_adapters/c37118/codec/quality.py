"""What STAT and the time flags say about a station's values."""

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.c37118.codec.fields import Words

MAX_TIME_ERROR_US = 10.0  # the coarsest step of STAT's scale within 26 µs, which alone is the standard's 1% at 60 Hz
REASONS = (  # the gravest first
    *("", "marked_to_discard", "invalid_or_test_mode", "device_error"),
    *("clock_failure", "sync_lost", "time_error", "sorted_by_arrival"),
)
INVALID, DEVICE_ERROR, SYNC_LOST, SORTED_BY_ARRIVAL, CONFIG_CHANGE = 0x8000, 0x4000, 0x2000, 0x1000, 0x0400
CLOCK_FAILED = 15

# Bounds on the time error in microseconds, by STAT's bits 8 to 6 and by the time flags' bits 3 to 0. 0 gives none.
_STAT_BOUND = np.array([0, 0.1, 1, 10, 100, 1e3, 1e4, np.inf])
_CLOCK_BOUND = np.array([0, *(10.0**power for power in range(-3, 8)), *[np.inf] * 4])


def rejections(stat: Words, clock: Words, max_time_error_us: float) -> NDArray[np.intp] | None:
    """An index into REASONS for each of `stat`, (frames, stations); None if all are usable.

    `clock`, (frames, 1), is the sender's clock quality. A lone PMU's bounds its time error, if STAT does not. A
    concentrator's says nothing of its PMUs' clocks, short of failure. Lost sync with no bound may be any error.
    """
    raised = int(np.bitwise_or.reduce(stat, axis=None))
    if not (raised >> 12 or clock.any() or _STAT_BOUND[raised >> 6 & 7] > max_time_error_us):
        return None
    invalid, faulty, unsynchronised = (stat & bit != 0 for bit in (INVALID, DEVICE_ERROR, SYNC_LOST))
    failed, bound = clock == CLOCK_FAILED, _STAT_BOUND[stat >> 6 & 7]
    if stat.shape[1] == 1:
        bound = np.where(bound > 0, bound, _CLOCK_BOUND[clock])
    mistimed = np.where(failed | (unsynchronised & (bound == 0)), np.inf, bound) > max_time_error_us
    conditions = [invalid & faulty, invalid, faulty, mistimed & failed, mistimed & unsynchronised, mistimed]
    return np.select([*conditions, stat & SORTED_BY_ARRIVAL != 0], range(1, len(REASONS)))
