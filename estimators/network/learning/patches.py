"""Cuts a site into the overlapping patches that are fitted one by one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, both_ends, either_end
from estimators.grid.partition import partition
from estimators.metering import ABSENT
from estimators.network.model.entries import Entries
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.patch import Patch, redundant

OWN_BUSES = 20  # larger patches cost more for each bus and gain no accuracy; smaller ones are mostly overlap
WHOLE_ROWS = 150  # a site with no more rows than this is one patch


@dataclass(frozen=True, eq=False)
class Cover:
    """A patch, and which of its parameters and rows it answers for. Each has one owner."""

    patch: Patch
    home: Bools  # (buses,)
    owns_parameter: Bools
    owns_row: Bools

    @cached_property
    def entries(self) -> Entries:
        return Entries(self.patch)

    @property
    def owns_branch(self) -> Bools:
        return np.asarray(self.patch.layout.branch(self.owns_parameter)[:, 0])


def cover(model: MeasurementModel) -> list[Cover]:
    """Patches that hold, between them, every row that can say anything about the site's own buses."""
    measured = model.is_channel | model.reads_zero
    useful, own = redundant(model, measured), np.flatnonzero(model.ring == 0)
    if useful.sum() <= WHOLE_ROWS:
        clusters = [own]
    else:
        inner = np.searchsorted(own, model.ends[both_ends(model.ring[model.ends] == 0)])
        clusters = [own[cluster] for cluster in partition(len(own), inner, OWN_BUSES)]

    # A neighbour's own branches are needed too where its balance is measured, or its voltage is not.
    reaches_on = (model.balance_row != ABSENT) | ~model.has_voltage(measured)
    patches, homes = [], []
    for cluster in clusters:
        home = np.isin(np.arange(model.buses), cluster)
        near = model.with_neighbours(home)
        branches = either_end((home | near & reaches_on)[model.ends]) | both_ends(near[model.ends])
        buses = home | model.at_buses(branches)
        elsewhere = model.ports[:, : 2 * model.branches] @ np.repeat(~branches, 2) > 0
        rows = redundant(model, useful & ~elsewhere & np.append(buses, False)[model.row_bus])
        if rows.any():
            patches.append(Patch(model, rows))
            homes.append(home)

    layout, taken, taken_rows = model.layout, np.zeros(model.layout.size, bool), np.zeros(model.rows, bool)
    bus = np.zeros(layout.size, int)  # at which each parameter is at home
    first_end = np.where(model.ring[model.ends] == 0, model.ends, model.buses).min(axis=1) % model.buses
    layout.branch(bus)[:], layout.shunt(bus)[:] = first_end[:, None], np.arange(model.buses)
    layout.gain(bus)[:] = model.channel_bus
    covers = [Cover(p, home, home[bus[p.parameters]], home[model.row_bus[p.rows]]) for p, home in zip(patches, homes)]
    for one in covers:
        taken[one.patch.parameters[one.owns_parameter]] = taken_rows[one.patch.rows[one.owns_row]] = True
    for one in covers:  # what lies beyond every home goes to the first patch that has it
        one.owns_parameter[~taken[one.patch.parameters]] = one.owns_row[~taken_rows[one.patch.rows]] = True
        taken[one.patch.parameters] = taken_rows[one.patch.rows] = True
    return covers
