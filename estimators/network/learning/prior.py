"""What is known about the parameters apart from the moments in hand."""

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.grid.admittance import branch_admittances
from estimators.metering import ABSENT
from estimators.network.equations import Equations, Term
from estimators.stored import Stored

TYPICAL_ANGLE = np.exp(-1.37j)  # of a series admittance: x is five times r
SERIES_SPREAD = 2.0  # of its complex logarithm
ANGLE_SPREAD = 0.6
CLEAR_DROP = 0.005  # more than the instruments' errors make
RECORD_SPREAD = 0.05
SHUNT_SHARE = 0.03  # charging and taps look like shunts of about this share of the series admittance
SKEW_SHARE = 0.7
WELL_KNOWN = 0.1
KEPT_SHARE = 0.5  # of the best precision reached, which forgetting may not take away
DRIFT_PER_HOUR = 0.003  # how far an admittance may move unseen


class Prior(Stored):
    """Independent beliefs about each parameter: about its logarithm for a series admittance.

    Besides a weak belief, or the records, it remembers each series admittance. When the grid stands still and
    forgetting drains the moments, that memory makes up for what they lose.
    """

    stored = ("typical", "remembered", "best_precision", "support")

    def __init__(self, equations: Equations) -> None:
        lines = np.flatnonzero(equations.coverage.learnable)
        self.typical = 10.0
        self.records: Complexes = np.full(len(lines), np.nan + 0j)
        if (records := equations.grid.prior) is not None:
            with np.errstate(invalid="ignore"):
                self.records = -branch_admittances(records)[lines, 0, 1]
            self.records[self.records == 0] = np.nan
        self.remembered: Complexes = np.ones(len(lines), complex)
        self.best_precision: Floats = np.zeros(len(lines))
        self.support: Floats = np.zeros(len(lines))  # the precision that the memory supplies now

    def start(self, equations: Equations, mean: Complexes) -> Complexes:
        """First parameters. Typical currents over typical drops set their size, whatever the base power."""
        drops = abs(equations.across.T @ mean)[equations.is_series]
        currents = abs(equations.currents @ mean)
        if drops.any() and currents.any():
            self.typical = float(np.clip(currents.mean() / drops.mean(), 1e-2, 1e4))
        parameters = np.zeros(equations.size, complex)
        parameters[equations.is_series] = self._centre()

        # A branch that carries far less than that would is started lower. From above, the fit takes its drop for noise.
        grid = equations.grid
        carried = np.where(grid.current == ABSENT, np.nan, abs(mean[grid.current]))[equations.coverage.learnable]
        most = np.fmax(*carried.T) / np.maximum(drops, 1e-9)
        lower = (drops > CLEAR_DROP) & (3 * most < abs(self._centre()))
        parameters[np.flatnonzero(lower)] = np.maximum(most, 1e-4 * self.typical)[lower] * TYPICAL_ANGLE
        return parameters

    def _centre(self) -> Complexes:
        return np.where(np.isnan(self.records), self.typical * TYPICAL_ANGLE, self.records)

    def pull(self, equations: Equations, parameters: Complexes) -> tuple[Floats, Complexes]:
        """The precision of each belief, and the gradient towards it."""
        series = parameters[equations.is_series]
        offset = parameters.copy()
        offset[equations.is_series] = np.log(series / self._centre())
        precision = _yielding(self._shunt_variance(equations, series), offset)
        recorded = np.where(np.isnan(self.records), 0, _yielding(RECORD_SPREAD**2, offset[equations.is_series]))
        precision[equations.is_series] = np.maximum(recorded, SERIES_SPREAD**-2)
        gradient = -precision * offset

        moved = np.log(series / self.remembered)
        support = self.support / (1 + self.support * abs(moved) ** 2 / 4)
        precision[equations.is_series] += support
        gradient[equations.is_series] -= support * moved
        return precision, gradient

    def pull_on_angles(self, equations: Equations, parameters: Complexes) -> tuple[Floats, Complexes]:
        """Branches differ far less in angle than in size. This precision also acts on the size, where it only
        shortens a step, so it has no place in a standard error."""
        offset = 1j * np.angle(parameters / TYPICAL_ANGLE) * equations.is_series
        precision = _yielding(ANGLE_SPREAD**2, offset) * equations.is_series
        return precision, -precision * offset

    def cost(self, equations: Equations, start: Complexes, moved: Complexes) -> float:
        """How much less likely `moved` is, by the pull at `start`."""
        pulls = zip(self.pull(equations, start), self.pull_on_angles(equations, start))
        (precision, gradient), series, step = map(sum, pulls), equations.is_series, moved - start
        step[series] = np.log(moved[series] / start[series])
        return float(precision @ abs(step) ** 2 - 2 * np.vdot(step, gradient).real)

    def _shunt_variance(self, equations: Equations, series: Complexes) -> Floats:
        buses, lines = equations.grid.topology.buses, equations.is_series
        squared = abs(series) ** 2
        at_bus = np.bincount(equations.near[lines], squared, buses) + np.bincount(equations.far[lines], squared, buses)
        own = np.append(squared, 0)[np.append(equations.series_of, -1)[equations.branch]]
        size = np.where(equations.term == Term.BUS_SHUNT, at_bus[equations.near], own) + self.typical**2
        return np.asarray(np.where(equations.term == Term.SKEW, SKEW_SHARE, SHUNT_SHARE) ** 2 * size)

    def remember(self, series: Complexes, relative_variance: Floats, hours: float) -> None:
        precision = 1 / relative_variance
        worth_keeping = (self.support == 0) & (relative_variance < WELL_KNOWN**2)
        self.best_precision = self.best_precision / (1 + self.best_precision * DRIFT_PER_HOUR**2 * hours)
        self.best_precision = np.maximum(self.best_precision, precision * worth_keeping)
        floor = KEPT_SHARE * self.best_precision
        self.remembered = np.where(self.support > 0, self.remembered, series)
        self.support = np.clip(self.support + floor - precision, 0, floor)

    def forget(self, series: int | slice) -> None:
        self.best_precision[series] = self.support[series] = 0


def _yielding(variance: Floats | float, offset: Complexes) -> Floats:
    """A precision with heavy tails, which gives way when the data disagree."""
    return 1 / (variance + abs(offset) ** 2 / 4)
