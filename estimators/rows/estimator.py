"""Chen et al.'s neighbours-only estimators, made recursive."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.errors import EstimationError
from estimators.interface import Settings
from estimators.metering import Frames, MeteredGrid
from estimators.stored import Stored
from estimators.results import Event, Jacobian
from estimators.rows.banded import BandedSolver
from estimators.rows.changes import LEAST_CHANGE, Changes
from estimators.rows.layout import OBSERVATIONS, Group, Layout
from estimators.rows.regression import Regression

ROW_METHODS = ("wls", "wtls")
FORGETTING = 0.999
BLOCK = 30  # frames between two looks at how much the grid moves
STILL = 0.01  # a block with less than this share of the remembered movement is not learned from
SPIKE = 8.0  # a change of this many times its quantity's recent spread is a spike or a step
LEAST_SPIKE = 1e-3  # per unit or radians


class RowEstimator(Stored):
    """Each bus's rows from its own and its neighbours' voltages, by `wls` or `wtls` (equations 26, 35, 36 and 37).

    It keeps each bus's weighted Gram matrix, so a frame costs the sum of the buses' squared degrees. It needs the
    voltages to move by much more than their noise from one frame to the next, and says `weak` where they do not.
    """

    stored = (
        *("_products", "_weight", "_new_products", "_new_weight", "_movement", "_limit"),
        *("_joined", "_last_frame", "_frames", "_time_us"),
    )

    def __init__(self, grid: MeteredGrid, settings: Settings, method: str = "wls") -> None:
        if method not in ROW_METHODS:
            raise EstimationError(f"there is no row method {method!r}; there are {' and '.join(ROW_METHODS)}")
        self._topology = grid.topology
        self._method = method
        self._forgetting = settings.forgetting or FORGETTING
        self._decay = self._forgetting ** np.arange(BLOCK, -1, -1.0)
        self._instrument_error = settings.instrument_error
        self._changes = Changes(grid)
        self._layout = layout = Layout(grid.topology, self._changes)
        self._solver = BandedSolver(layout)
        # Sums are weighted by age. The new ones, of the block in progress, are apart so that it can be left out.
        self._products, self._new_products = np.zeros((2, len(layout.left)))
        self._weight, self._new_weight = np.zeros((2, len(layout.buses)))
        self._movement = np.zeros(4 * grid.topology.buses)  # each quantity's squared changes in this block
        self._limit = np.full(4 * grid.topology.buses, np.inf)  # the largest change of each that is believed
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
        restarted = np.isin(layout.buses, buses)
        self._weight[restarted] = self._new_weight[restarted] = 0
        self._products[restarted[layout.product_owner]] = self._new_products[restarted[layout.product_owner]] = 0
        for member in np.flatnonzero(restarted):
            bus, slots = layout.buses[member], layout.slot_owner == member
            reached = np.append(ends[(ends == bus).any(axis=1)], bus)
            self._joined[slots] = np.isin(layout.source[slots] % self._topology.buses, reached)

    def coefficients(self) -> Floats:
        """The bare solution, with no errors: for each bus in turn, a (P, Q) pair for each of its regressors."""
        products = self._sums()[0]
        if self._method == "wls":
            return self._solver.solve(products)
        values = np.zeros((len(self._layout.regressor), OBSERVATIONS))
        for group, regression in self._regressions():
            values[group.regressors] = regression.total_least_squares()
        return values

    def jacobian(self) -> Jacobian | None:
        layout, (products, weight) = self._layout, self._sums()
        enough = weight > layout.width
        if not enough.any():
            return None
        # With no change of power there is nothing to fix a row's scale.
        moving = products[layout.square[layout.observation]] > weight[:, None] * LEAST_CHANGE**2
        determined = enough[:, None] & moving & (layout.rows >= 0)
        served = determined[layout.regressor_owner] & self._joined[layout.regressor, None]
        values = self.coefficients()
        stderr = np.zeros_like(values)
        for group, regression in self._regressions():
            stderr[group.regressors] = regression.standard_errors(values[group.regressors])
        return Jacobian(
            time_us=self._time_us,
            method=self._method,
            rows=self._topology.row_labels,
            columns=self._topology.column_labels,
            row=layout.rows[layout.regressor_owner][served],
            column=layout.column[served.nonzero()[0]],
            value=values[served],
            stderr=np.hypot(stderr, 2 * self._instrument_error * values)[served],
        )

    def _add(self, changes: Floats) -> None:
        layout, size = self._layout, abs(changes)
        self._movement += (np.fmax(np.minimum(size, self._limit), 0) ** 2).sum(axis=0)
        believed = np.where(size < self._limit, changes, np.nan)
        slots = np.where(self._joined, believed.take(layout.source, axis=1), 0)
        complete = np.isfinite(np.add.reduceat(slots, layout.first_slot, axis=1))
        slots = np.where(complete.take(layout.slot_owner, axis=1), slots, 0)
        fade, weights = self._decay[-len(changes) - 1], self._decay[-len(changes) :]
        self._new_products *= fade
        self._new_products += weights @ (slots.take(layout.left, axis=1) * slots.take(layout.right, axis=1))
        self._new_weight *= fade
        self._new_weight += weights @ complete

    def _close_block(self) -> None:
        layout = self._layout
        old, new = (
            np.bincount(layout.regressor_owner, products[layout.square[layout.regressor]], len(layout.buses))
            for products in (self._products, self._new_products)
        )
        moved = new * self._weight >= STILL * old * self._new_weight
        fade = np.where(moved, self._decay[0], 1)
        self._weight = fade * self._weight + moved * self._new_weight
        self._products = fade[layout.product_owner] * self._products + moved[layout.product_owner] * self._new_products
        self._limit = np.maximum(SPIKE * np.sqrt(self._movement / BLOCK), LEAST_SPIKE)
        self._new_products[:] = self._new_weight[:] = self._movement[:] = 0

    def _sums(self) -> tuple[Floats, Floats]:
        fade = self._decay[BLOCK - self._frames % BLOCK]
        return fade * self._products + self._new_products, fade * self._weight + self._new_weight

    def _regressions(self) -> Iterator[tuple[Group, Regression]]:
        layout, (products, weight) = self._layout, self._sums()
        # A slot behind an open branch is all zeros. Given a large square, it drops out of both kinds of fit.
        cut = np.flatnonzero(~self._joined)
        products[layout.square[cut]] = np.add.reduceat(products[layout.square], layout.first_slot)[
            layout.slot_owner[cut]
        ]
        for group in layout.groups:
            gram, k = products[group.gram], group.regressors.shape[1]
            squares = gram.diagonal(axis1=1, axis2=2)
            yield group, Regression(gram[:, :k, :k], gram[:, :k, k:], squares[:, k:], weight[group.members])
