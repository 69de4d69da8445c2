"""Ratings and voltage limits: the site file's, or else the case's."""

from collections.abc import Sequence

import numpy as np

from estimators.grid.case import Case, Limits
from service.site.grid.keys import Branch, Bus, SiteMistake

USUAL_VOLTAGES = (0.9, 1.1)  # per unit: the range that planning rules commonly allow after an outage


def limits_of(buses: Sequence[Bus], branches: Sequence[Branch], base_mva: float, case: Case | None) -> Limits:
    """`buses` and `branches` start with the case's, in its order."""
    ratings, voltage = np.full(len(branches), np.inf), np.tile(USUAL_VOLTAGES, (len(buses), 1))
    if case:
        given = np.flatnonzero(case.voltage_limits[:, 0] < case.voltage_limits[:, 1])  # files with none hold zeros
        voltage[given] = case.voltage_limits[given]
        if case.ratings is not None:
            ratings[: len(case.ratings)] = case.ratings * case.base_mva / base_mva
    for index, bus in enumerate(buses):
        voltage[index] = bus.min_voltage or voltage[index, 0], bus.max_voltage or voltage[index, 1]
    for index, branch in enumerate(branches):
        if branch.rating_mva:
            ratings[index] = branch.rating_mva / base_mva
    return Limits(ratings, voltage)


def check_limits(listed: Sequence[Bus], buses: Sequence[Bus], limits: Limits) -> None:
    """`listed` are the site file's own tables, which a mistake points at."""
    ranges = dict(zip((bus.id for bus in buses), limits.voltage.tolist()))
    for index, bus in enumerate(listed):
        lowest, highest = ranges[bus.id]
        if lowest >= highest:
            key = "min_voltage" if bus.min_voltage else "max_voltage"
            raise SiteMistake(
                f"the lowest voltage, {lowest:g}, must be under the highest, {highest:g}", "bus", index, key
            )
