"""Chen et al.'s neighbours-only estimators, made recursive."""

from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.arrays import Bools, Floats, State
from estimators.errors import EstimationError
from estimators.interface import Settings
from estimators.metering import Frames, MeteredGrid
from estimators.results import Event, Jacobian
from estimators.rows.changes import LEAST_CHANGE, Changes
from estimators.rows.layout import OBSERVATIONS, Layout
from estimators.rows.recursion import Recursion
from estimators.rows.regression import Regression
from estimators.stored import Stored

ROW_METHODS = ("wls", "wtls")
FORGETTING = 0.999
BLOCK = 32  # frames between two looks at how much the grid moves
RECURSION_FRAMES = 8 * BLOCK
STILL = 0.01  # a block with less than this share of the remembered movement is not learned from
SPIKE = 12.0  # a change of this many times its quantity's median in a block is a spike or a step
LEAST_SPIKE = 1e-3  # per unit or radians


class RowEstimator(Stored):
    """Each bus's rows from its own and its neighbours' voltages, by `wls` or `wtls` (equations 26, 35, 36 and 37).

    It keeps each bus's weighted Gram matrix, so a frame costs the sum of the buses' squared degrees. It needs the
    voltages to move by much more than their noise from one frame to the next, and says `weak` where they do not.
    """

    stored = ("_products", "_weight", "_block", "_limit", "_since", "_joined", "_last_frame", "_frames", "_time_us")

    def __init__(self, grid: MeteredGrid, settings: Settings, method: str = "wls") -> None:
        if method not in ROW_METHODS:
            raise EstimationError(f"there is no row method {method!r}; there are {' and '.join(ROW_METHODS)}")
        self._topology = grid.topology
        self._method = method
        self._forgetting = settings.forgetting or FORGETTING
        self._instrument_error = settings.instrument_error
        self._changes = Changes(grid)
        self._layout = layout = Layout(grid.topology, self._changes)
        self._recursion: Recursion | None = None  # only while `coefficients` is being asked for
        # Sums weighted by age, up to the block in progress. That is kept apart so that it can be left out.
        self._products, self._weight = np.zeros(len(layout.product_owner)), np.zeros(len(layout.buses))
        self._running: tuple[int, Floats, Floats] | None = None  # the two with the block's first so many frames
        self._block = np.zeros((BLOCK, 4 * grid.topology.buses))
        self._limit = np.full(4 * grid.topology.buses, np.inf)  # the largest change of each that is believed
        self._since = np.zeros(len(layout.buses), dtype=int)  # the frame at which each bus was restarted
        self._joined = np.ones(len(layout.source), dtype=bool)  # whether a closed branch leads to each slot's bus
        self._last_frame = np.full((1, len(grid.channels)), np.nan, dtype=complex)
        self._frames = self._time_us = 0

    def update(self, frames: Frames) -> list[Event]:
        """Raises no events: a `Monitor` finds the switchings, and calls `restart`."""
        start = 0
        while start < len(frames):
            run = frames.phasors[start : start + BLOCK - self._frames % BLOCK]
            start += len(run)
            self._add(self._changes.between(np.concatenate([self._last_frame, run])))
            self._last_frame[0] = run[-1]
            self._frames, self._time_us = self._frames + len(run), int(frames.time_us[start - 1])
            if self._frames % BLOCK == 0:
                self._close_block()
        return []

    def restart(self, buses: list[int], in_service: Bools) -> None:
        """Forgets these buses' rows, and from now on fits them on the neighbours that closed branches lead to."""
        layout, ends = self._layout, self._topology.ends[in_service]
        restarted, self._recursion, self._running = np.isin(layout.buses, buses), None, None
        self._weight[restarted] = self._products[restarted[layout.product_owner]] = 0
        self._since[restarted] = self._frames
        for member in np.flatnonzero(restarted):
            bus, slots = layout.buses[member], layout.slot_owner == member
            reached = np.append(ends[(ends == bus).any(axis=1)], bus)
            self._joined[slots] = np.isin(layout.source[slots] % self._topology.buses, reached)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._recursion = self._running = None

    def coefficients(self) -> Floats:
        """The `wls` solution with no errors, cheap enough to ask for on every frame: for each observable bus in
        turn, a (P, Q) pair for each of its regressors."""
        self._recursion = self._recursion or Recursion(self._layout, self._sums()[0], self._forgetting)
        return self._recursion.coefficients.T

    def jacobian(self) -> Jacobian | None:
        layout, (products, weight) = self._layout, self._sums()
        enough = weight > layout.width
        if not enough.any():
            return None
        # With no change of power there is nothing to fix a row's scale.
        moving = products[layout.square[layout.observation]] > weight[:, None] * LEAST_CHANGE**2
        determined = enough[:, None] & moving & (layout.rows >= 0)
        served = determined.take(layout.regressor_owner, axis=0) & self._joined.take(layout.regressor)[:, None]
        values, stderr = self._fit(self._with_cut_slots(products), weight)
        entries = np.flatnonzero(served)
        values, stderr = values.take(entries), stderr.take(entries)
        return Jacobian(
            time_us=self._time_us,
            method=self._method,
            rows=self._topology.row_labels,
            columns=self._topology.column_labels,
            row=layout.entry_row.take(entries),
            column=layout.column.take(entries // OBSERVATIONS),
            value=values,
            stderr=np.sqrt(stderr**2 + (2 * self._instrument_error * values) ** 2),
        )

    def _add(self, changes: Floats) -> None:
        start = self._frames % BLOCK
        self._block[start : start + len(changes)] = changes
        if self._recursion:
            for frame in self._slots(changes):
                self._recursion.add(frame)

    def _slots(self, changes: Floats) -> Floats:
        """Zero for a bus that lacks one of its values, or has a spike in one."""
        layout, believed = self._layout, abs(changes) < self._limit
        slots: Floats = changes.take(layout.source, axis=1) * self._joined
        if not believed.all():
            usable = believed.take(layout.source, axis=1) | ~self._joined
            complete = np.logical_and.reduceat(usable, layout.first_slot, axis=1)
            slots[~(complete.take(layout.slot_owner, axis=1) & self._joined)] = 0
        return slots

    def _close_block(self) -> None:
        """Until now the block was screened by the one before it. It is learned from as screened by itself."""
        layout, size, before = self._layout, np.sort(abs(self._block), axis=0), self._limit
        median = size[np.isfinite(size).sum(axis=0) // 2, np.arange(size.shape[1])]  # NaN sorts last
        self._limit = np.fmax(SPIKE * median, LEAST_SPIKE)
        rescreened = np.any((size < before) != (size < self._limit))
        new_products, new_weight = self._block_sums(0, BLOCK)
        old, new = (
            np.bincount(layout.regressor_owner, products[layout.square[layout.regressor]], len(layout.buses))
            for products in (self._products, new_products)
        )
        moved = (new * self._weight >= STILL * old * new_weight) & (new_weight > 0)
        fade = np.where(moved, self._forgetting**BLOCK, 1)
        self._weight = fade * self._weight + moved * new_weight
        self._products = fade[layout.product_owner] * self._products + moved[layout.product_owner] * new_products
        self._running = None
        if rescreened or not moved.all() or self._frames % RECURSION_FRAMES == 0:
            self._recursion = None

    def _sums(self) -> tuple[Floats, Floats]:
        """The products and weights with the block in progress. Only the frames since the last call are added."""
        count = self._frames % BLOCK
        done, products, weight = self._running or (0, self._products, self._weight)
        if count > done:
            new_products, new_weight = self._block_sums(done, count)
            fade = self._forgetting ** (count - done)
            products, weight = new_products + fade * products, new_weight + fade * weight
            self._running = count, products, weight
        return products, weight

    def _block_sums(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Of these frames of the block, of which the last is the newest frame."""
        layout, age, slots = self._layout, np.arange(stop - start)[::-1], self._slots(self._block[start:stop])
        counted = np.logical_or.reduceat(slots != 0, layout.first_slot, axis=1)
        if len(slots) == 1:  # as when it is asked on every frame; a product for each group would cost far more
            counted = counted[0] & (self._since < self._frames)
            frame = slots[0] if counted.all() else slots[0] * counted.take(layout.slot_owner)
            return frame.take(layout.one_factor) * frame.take(layout.other_factor), counted.astype(float)
        weights = self._forgetting**age * (counted.T & (age < self._frames - self._since[:, None]))
        series, products = slots.T * np.sqrt(weights)[layout.slot_owner], np.empty_like(self._products)
        for group in layout.groups:
            values = series[group.slots]
            products[group.gram] = values @ values.mT
        return products, weights.sum(axis=1)

    def _with_cut_slots(self, products: Floats) -> Floats:
        """A slot behind an open branch is all zeros. Given a large square, it drops out of both kinds of fit."""
        if self._joined.all():
            return products
        layout, cut, padded = self._layout, np.flatnonzero(~self._joined), products.copy()
        padded[layout.square[cut]] = np.add.reduceat(products[layout.square], layout.first_slot)[layout.slot_owner[cut]]
        return padded

    def _fit(self, products: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The coefficients and their standard errors, each (regressors, 2)."""
        layout = self._layout
        if self._method == "wls" and (kernel := _compiled_fit()):
            return kernel(layout, products, weight)
        values, stderr = np.zeros((2, len(layout.regressor), OBSERVATIONS))
        for group in layout.groups:
            gram, k = products[group.gram], group.regressors.shape[1]
            squares = gram.diagonal(axis1=1, axis2=2)
            regression = Regression(gram[:, :k, :k], gram[:, :k, k:], squares[:, k:], weight[group.members])
            plain = regression.least_squares()
            fitted = plain if self._method == "wls" else regression.total_least_squares()
            leak = plain[..., OBSERVATIONS:] * layout.has_held[group.members, None, None]
            values[group.regressors] = fitted[..., :OBSERVATIONS]
            stderr[group.regressors] = regression.standard_errors(fitted, leak)[..., :OBSERVATIONS]
        return values, stderr


@cache
def _compiled_fit() -> Callable[[Layout, Floats, Floats], tuple[Floats, Floats]] | None:
    """`kernel.fit`, where numba is installed. It is slow to import, so that waits until `wls` is first asked."""
    try:
        from estimators.rows.kernel import fit
    except ImportError:
        return None
    return fit
