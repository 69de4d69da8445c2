"""Brings the voltages of areas whose results are of different frames to one angle reference.

All phasors turn together with the grid's frequency, by 7 degrees a second at 0.02 Hz off nominal. Left as they are,
two areas' voltages would differ by that turn along their border. The buses that both know give it.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.monitor.areas import Area
from estimators.results import LearnedGrid

FINEST = 1e-6  # per unit; no voltage is weighed as if it were known better


def turned_alike(buses: int, ready: Sequence[tuple[Area, LearnedGrid]]) -> list[tuple[Area, LearnedGrid]]:
    """Each result with its voltages turned as the oldest's. Results of the same frame turn by the same angle."""
    placed, variance = np.full(buses, np.nan, complex), np.full(buses, np.inf)
    turns: dict[int, complex] = {}
    waiting, passed = deque(sorted(ready, key=lambda pair: pair[1].time_us)), len(ready)
    while waiting:
        area, part = waiting.popleft()
        own = FINEST**2 + (np.zeros(len(area.buses)) if part.voltage_stderr is None else part.voltage_stderr**2)
        overlap = complex(np.nansum(placed[area.buses] * part.voltage.conj() * (1 / (variance[area.buses] + own))))
        if not overlap and part.time_us not in turns and passed <= len(waiting):  # a neighbour may yet be placed
            waiting.append((area, part))
            passed += 1
            continue
        turn, passed = turns.setdefault(part.time_us, overlap / abs(overlap) if overlap else 1), 0
        owned = area.buses[area.owns_bus]
        placed[owned], variance[owned] = turn * part.voltage[area.owns_bus], own[area.owns_bus]
    return [(area, replace(part, voltage=turns[part.time_us] * part.voltage)) for area, part in ready]
