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
OWN_BUSES_IF_TIED = 60  # see `_tied`
MOST_ENDS = 0.75  # of the branch ends
WHOLE_ROWS = 150  # a site with no more rows than this is one patch
MANY_PARAMETERS = 750  # from here on, factorising a patch's information takes far longer than all else in its fit
WORTH_CUTTING = 0.6  # the share of that time which its parts must stay under, since each has costs of its own

Piece = tuple[Patch, Bools]  # with the buses that are its home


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
    """Patches that hold, between them, the rows at the site's own buses and those that see their branches."""
    useful, own = redundant(model, model.is_channel | model.reads_zero), model.ring == 0
    if useful.sum() <= WHOLE_ROWS:
        pieces = _around(model, useful, [own])
    else:
        large = _around(model, useful, _clusters(model, own, OWN_BUSES_IF_TIED if _tied(model) else OWN_BUSES))
        pieces = [small for piece in large for small in _divided(model, useful, piece)]

    layout, taken, taken_rows = model.layout, np.zeros(model.layout.size, bool), np.zeros(model.rows, bool)
    bus = np.zeros(layout.size, int)  # at which each parameter is at home
    first_end = np.where(model.ring[model.ends] == 0, model.ends, model.buses).min(axis=1) % model.buses
    layout.branch(bus)[:], layout.shunt(bus)[:] = first_end[:, None], np.arange(model.buses)
    layout.gain(bus)[:] = model.channel_bus
    covers = [Cover(p, home, home[bus[p.parameters]], home[model.row_bus[p.rows]]) for p, home in pieces]
    for one in covers:
        taken[one.patch.parameters[one.owns_parameter]] = taken_rows[one.patch.rows[one.owns_row]] = True
    for one in covers:  # what lies beyond every home goes to the first patch that has it
        one.owns_parameter[~taken[one.patch.parameters]] = one.owns_row[~taken_rows[one.patch.rows]] = True
        taken[one.patch.parameters] = taken_rows[one.patch.rows] = True
    return covers


def _tied(model: MeasurementModel) -> bool:
    """Whether most line currents are read, and balances tie their channels' errors together.

    An admittance is then as good as the mean of many channels' errors, which a wider patch has more of.
    """
    return bool(
        (model.grid.current != ABSENT).sum() > MOST_ENDS * model.ends.size and (model.balance_row != ABSENT).any()
    )


def _clusters(model: MeasurementModel, buses: Bools, largest: int) -> list[Bools]:
    index = np.flatnonzero(buses)
    inner = np.searchsorted(index, model.ends[both_ends(buses[model.ends])])
    return [np.bincount(index[one], minlength=model.buses) > 0 for one in partition(len(index), inner, largest)]


def _around(model: MeasurementModel, useful: Bools, homes: list[Bools]) -> list[Piece]:
    """A patch for each home about which any of the `useful` rows can say something."""
    has_voltage, pieces = model.has_voltage(model.is_channel), []
    for home in homes:
        # A neighbour's own branches are needed too where its voltage is not measured, or where only its balance
        # shows the current that it sends this way.
        near, balanced = model.with_neighbours(home), model.balance_row != ABSENT
        unmetered = model.ends[home[model.ends[:, ::-1]] & (model.grid.current == ABSENT)]
        reaches_on = ~has_voltage | balanced & (np.bincount(unmetered, minlength=model.buses) > 0)
        branches = either_end((home | near & reaches_on)[model.ends]) | both_ends(near[model.ends])
        buses = home | model.at_buses(branches)
        elsewhere = model.rows_through(~branches)
        rows = redundant(model, useful & ~elsewhere & np.append(buses, False)[model.row_bus])
        if rows.any():
            pieces.append((Patch(model, rows), home))
    return pieces


def _divided(model: MeasurementModel, useful: Bools, piece: Piece) -> list[Piece]:
    """A patch around busy buses is cut again while that pays, since its cost is the cube of its parameters."""
    patch, home = piece
    if patch.layout.size <= MANY_PARAMETERS or home.sum() < 2:
        return [piece]
    parts = _around(model, useful, _clusters(model, home, int(2 * home.sum() // 3)))
    parts = [small for part in parts for small in _divided(model, useful, part)]
    return parts if sum(part.layout.size**3 for part, _ in parts) < WORTH_CUTTING * patch.layout.size**3 else [piece]
