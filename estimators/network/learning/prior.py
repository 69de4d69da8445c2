"""What is believed of the parameters apart from the blocks in hand."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, SERIES, SHIFT, TAP, from_records
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import Estimate
from estimators.stored import Keys, Stored

# With no record. The spreads are standard deviations over the public transmission cases.
MAGNITUDE_SPREAD = 2.0
TYPICAL_ANGLE, ANGLE_SPREAD = -1.37, 0.4  # x is five times r
TAP_SPREAD = 0.03
SHIFTER_SPREAD = 0.3  # radians, of a declared phase shifter
RECORDED_TAP_SPREAD = 0.01  # a tap changer is often a step from where the case has it
FIXED = 1e-4  # the spread of what should not be there at all: a line's tap, an undeclared shift
CONDUCTANCE_SPREAD = 3e-3  # of a bus shunt, in typical currents
SPREAD_WEIGHT = 8.0  # the number of gains that the setting `instrument_error` counts for
LEAST_SPREAD = 1e-6
DRIFT_PER_HOUR = 0.003  # how far an admittance may move unseen
WELL_KNOWN = 0.1


class Prior(Stored):
    """Independent Gaussian beliefs that yield: one that the data contradict is given `slack`, an added variance.

    Everything is in units of the grid's own typical current and admittance, so the base power does not matter.
    A series admittance that was once well known is remembered, so that it outlasts a grid that stands still.
    """

    stored = Keys(
        typical_current="typical_current",
        typical_admittance="typical_admittance",
        gain_spread="gain_spread",
        slack="slack",
        adopted_shift="adopted_shift",
        remembered="remembered",
        remembered_variance="remembered_variance",
    )

    def __init__(self, model: MeasurementModel, instrument_error: float) -> None:
        self._model, grid = model, model.grid
        self.records = from_records(grid.prior) if grid.prior else np.full((model.branches, 5), np.nan)
        self.on_record: Bools = ~np.isnan(self.records[:, MAGNITUDE])
        self.typical_current, self.typical_admittance = 1.0, 10.0
        self.gain_spread = self._expected_spread = max(instrument_error, LEAST_SPREAD)
        self.slack: Floats = np.zeros(model.layout.size)
        self.adopted_shift: Floats = np.zeros(model.branches)  # beyond the record's, where the first fit starts
        self.remembered: Floats = np.zeros((model.branches, 2))  # magnitude and angle
        self.remembered_variance: Floats = np.full((model.branches, 2), np.inf)

    def beliefs(self) -> tuple[Floats, Floats]:
        """Each parameter's centre and variance, before slack."""
        model, layout, current = self._model, self._model.layout, self.typical_current
        centre, spread = np.zeros((2, layout.size))
        branch, branch_spread = layout.branch(centre), layout.branch(spread)
        branch[:, SERIES] = np.log(self.typical_admittance), TYPICAL_ANGLE
        branch_spread[:] = MAGNITUDE_SPREAD, ANGLE_SPREAD, current, TAP_SPREAD, FIXED
        layout.shunt(spread)[:] = [[CONDUCTANCE_SPREAD * current], [current]]
        layout.gain(spread)[:] = self.gain_spread
        self._apply_records(centre, spread)
        branch_spread[model.grid.phase_shifter, SHIFT] = SHIFTER_SPREAD

        known = self.remembered_variance < branch_spread[:, SERIES] ** 2
        branch[:, SERIES] = np.where(known, self.remembered, branch[:, SERIES])
        branch_spread[:, SERIES] = np.where(known, np.sqrt(self.remembered_variance), branch_spread[:, SERIES])

        return centre, spread**2

    def _apply_records(self, centre: Floats, spread: Floats) -> None:
        model, grid, layout = self._model, self._model.grid, self._model.layout
        if not grid.prior:
            return
        records, error = self.records[self.on_record], grid.prior_error
        least = FIXED * self.typical_current
        transformer = (self.records[:, TAP] != 0) | transformers(model)
        layout.branch(centre)[self.on_record] = records
        layout.branch(spread)[self.on_record] = np.column_stack(
            [
                np.full(len(records), error),
                error * (abs(np.sin(2 * records[:, ANGLE])) + 0.02),  # r / x is taken to be twice as far off as x
                error * abs(records[:, CHARGING]) + least,
                np.where(transformer[self.on_record], RECORDED_TAP_SPREAD, FIXED),
                np.full(len(records), FIXED),
            ]
        )
        known = np.isfinite(grid.prior.shunt)
        shunt = np.array([grid.prior.shunt.real, grid.prior.shunt.imag])[:, known]
        layout.shunt(centre)[:, known], layout.shunt(spread)[:, known] = shunt, error * abs(shunt) + least

    def learn_spread(self, estimate: Estimate) -> None:
        """The spread of the gains, from those that the data have determined (MacKay, Neural Computation 4, 1992)."""
        layout = self._model.layout
        # One whose slack has just been taken back may still be far out, since a step goes only so far.
        size = abs(layout.gain(estimate.value))
        ordinary = (layout.gain(self.slack) == 0) & (size < 10 * max(self.gain_spread, float(np.median(size))))
        determined = np.clip(1 - layout.gain(estimate.variance)[ordinary] / self.gain_spread**2, 0, 1).sum()
        squares = (layout.gain(estimate.value)[ordinary] ** 2).sum()
        variance = (squares + SPREAD_WEIGHT * self._expected_spread**2) / (determined + SPREAD_WEIGHT)
        self.gain_spread = float(np.sqrt(variance))

    def adopt(self, series: Floats, variance: Floats, shift: Floats) -> None:
        """Takes admittances that were learned elsewhere, where they are better known than here."""
        better = variance[:, MAGNITUDE] < np.minimum(self.remembered_variance[:, MAGNITUDE], 1)
        self.remembered[better], self.remembered_variance[better] = series[better], variance[better]
        self.adopted_shift[better] = (shift - np.nan_to_num(self.records[:, SHIFT]))[better]
        self._model.layout.branch(self.slack)[better, SHIFT] = np.where(
            abs(self.adopted_shift) > 5 * FIXED, self.adopted_shift**2, 0
        )[better]

    def remember(self, estimate: Estimate, hours: float = 0.0, branches: Ints | slice = slice(None)) -> None:
        """Keeps the best that has been known. Its variance is raised, since the blocks that taught it also count."""
        self.remembered_variance += DRIFT_PER_HOUR**2 * hours
        variance = 4 * self._model.layout.branch(estimate.variance)[branches, SERIES]
        better = (variance < self.remembered_variance[branches]) & (variance < (2 * WELL_KNOWN) ** 2)
        self.remembered[branches] = np.where(better, estimate.branch[branches, SERIES], self.remembered[branches])
        self.remembered_variance[branches] = np.where(better, variance, self.remembered_variance[branches])


def transformers(model: MeasurementModel) -> Bools:
    """The branches whose ends are known to have different base voltages."""
    if model.grid.base_kv is None:
        return np.zeros(model.branches, bool)
    start, end = model.grid.base_kv[model.ends].T
    return np.asarray(abs(start - end) > 0)
