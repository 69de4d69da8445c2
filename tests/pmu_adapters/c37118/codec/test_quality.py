import math

import numpy as np
import pytest

from pmu_adapters.c37118.codec import Config, Encoder, Phasor, Station
from tests.support.c37118 import decode, times

SYNC_LOST, UNDER_10_US, UNDER_100_US, UNKNOWN = 0x2000, 3 << 6, 4 << 6, 7 << 6


@pytest.mark.parametrize(
    ("stations", "stat", "clock", "allowed_us", "reason"),
    [
        ("A", SYNC_LOST | UNDER_10_US, 0, 10, None),  # in holdover
        ("A", SYNC_LOST | UNDER_100_US, 0, 10, "sync_lost"),
        ("A", SYNC_LOST | UNDER_100_US, 0, 100, None),
        ("A", SYNC_LOST, 0, 1e6, "sync_lost"),
        ("A", SYNC_LOST, 5, 10, None),  # a 2005 device gives its bound in the time flags
        ("A", 0, 6, 10, "time_error"),
        ("A", UNKNOWN, 0, 1e6, "time_error"),
        ("A", UNDER_10_US, 15, 10, "clock_failure"),
        ("A", SYNC_LOST | UNKNOWN, 15, math.inf, None),
        ("AB", 0, 6, 10, None),
        ("AB", SYNC_LOST, 5, 10, "sync_lost"),
        ("AB", 0, 15, 10, "clock_failure"),
    ],
)
def test_a_station_is_used_while_its_time_error_is_known_to_be_allowed(stations, stat, clock, allowed_us, reason):
    encoder = Encoder(Config(7, tuple(Station(name, (Phasor("V"),)) for name in stations)))
    frames = encoder.data(times(2), 1, stat=[[0], [stat]], time_flags=[0, clock])
    decoded = decode(encoder.cfg2(), *frames, max_time_error_us=allowed_us)
    assert decoded.tally.flagged == {(name, reason): 1 for name in stations if reason}
    assert np.isnan(decoded.phasors).all(axis=1).tolist() == [False, bool(reason)]
