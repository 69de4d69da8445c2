"""The owner of all that has been learned."""

from functools import reduce

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends, either_end
from estimators.metering import ABSENT
from estimators.network.learning import start
from estimators.network.learning.blocks import CAPACITY, LONGEST_SECONDS, Blocks
from estimators.network.learning.likelihood import Terms, likelihood
from estimators.network.learning.noise import Noise
from estimators.network.learning.patches import Cover, cover
from estimators.network.learning.prior import MAGNITUDE_SPREAD, WELL_KNOWN, Prior
from estimators.network.learning.step import CONFLICT, Covariance, gauss_newton
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, SERIES, SHIFT, TAP, ratio, series_admittance
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE, Estimate
from estimators.stored import Keys, Stored

MOST_STEPS = 4  # on a patch in one pass; the next refit goes on from there
MOST_PASSES = 12
FEW_PATCHES = 2  # find the noise at the start, in an area of a grid so large that passes over all would take long
SETTLED = 0.25  # a step in the logarithm of an admittance after which another would change little
UNSETTLED = 0.5  # a step d in it leaves an error of about d^2 / 2, which from here on is too much for a good row
NOISE_SETTLED = 2.0  # the factor within which the noise must stay for a pass to be the last
BLOCKS_FOR_CHANNELS = 60  # before each channel is given a noise of its own
MEAN_PRECISION = 1 / 30  # of the gains' spread. The mean serves to find the gains, and they drift by more than this.
STEP_DOUBT = 0.05  # of a step's size, as a few frames show it
CARRIED = 0.1  # of the typical current; with more at every meter, a circuit was closed
FAINTEST = 1e-3  # of the typical admittance


class Learner(Stored):
    """Keeps the blocks, and refits the parameters and the noise to them."""

    stored = Keys(fitted="fitted", level="level", estimate="estimate", blocks="blocks", noise="noise", prior="prior")

    def __init__(self, model: MeasurementModel, instrument_error: float) -> None:
        self._model, self.covers = model, cover(model)
        self.fitted = False
        self.blocks, self.noise = Blocks(model.channels, model.circuits), Noise(model)
        self.prior = Prior(model, instrument_error)
        self.estimate = Estimate(model.layout, *self.prior.beliefs())
        self.level: Floats = model.is_channel.astype(float)  # the size of each row's readings at the last refit
        self.in_reach: Bools = np.zeros(model.layout.size, bool)  # the parameters that some patch fits
        for one in self.covers:
            self.in_reach[one.patch.parameters] = True
        # A row through a branch that nothing will teach, as at an area's rim, would only ever show the guess's error.
        guessed = ~(model.layout.branch(self.in_reach)[:, MAGNITUDE] | self.prior.on_record)
        self.testable: Bools = ~model.rows_through(guessed)

    @property
    def taught(self) -> Bools:
        """The branches whose admittance the data have determined, beyond what any record says."""
        from_record = np.where(self.prior.on_record, self._model.grid.prior_error / 2, np.inf)
        return np.asarray(self.estimate.series_stderr < np.minimum(WELL_KNOWN, from_record))

    @property
    def unsettled(self) -> Bools:
        """The branches whose admittance can be learned and is not yet well known, from the data or from a record."""
        in_reach = self._model.layout.branch(self.in_reach)[:, MAGNITUDE]
        return np.asarray(in_reach & (self.estimate.corridor_variance[:, MAGNITUDE] > WELL_KNOWN**2))

    @property
    def disputed(self) -> Floats:
        """For each branch, how far the logarithm of its admittance has left a record that may yet be right.

        Zero unless the record has yielded, and would not have to data with twice their standard error.
        """
        departure = np.nan_to_num(self.estimate.branch[:, MAGNITUDE] - self.prior.records[:, MAGNITUDE])
        yielded = self._model.layout.branch(self.prior.slack)[:, MAGNITUDE] > 0
        return np.where(yielded & (departure**2 < CONFLICT * (2 * self.estimate.series_stderr) ** 2), departure, 0)

    def chained(self, closed: Bools) -> Bools:
        """Those of `MeasurementModel.chained` around which the admittances are known."""
        model = self._model
        unknown = model.at_buses(self.estimate.series_stderr > KNOWN_ADMITTANCE)
        return np.asarray(model.chained(closed) & ~either_end(unknown[model.ends]))

    def stray_charging(self, closed: Bools, read: Bools | None = None) -> Floats:
        """For each bus, the variance of the susceptance that open branches may still have at their unmetered ends.

        `read` marks the rows that have readings, if not all channels do.
        """
        model, estimate = self._model, self.estimate
        size = estimate.branch[:, CHARGING] ** 2 + estimate.branch_covariance[:, CHARGING, CHARGING]
        unseen = ~(closed | model.has_current(model.is_channel if read is None else read))[: model.branches]
        return np.bincount(model.ends.ravel(), (unseen * size[:, None]).ravel(), model.buses).astype(float)

    def add(self, values: Complexes, time: Floats, slip: Floats, closed: Bools) -> None:
        """Takes frames to learn from: (frames, channels) in the common frame, with NaN for what was not measured."""
        # A patch that has a line-side voltage need not have its line, and would not know that the line was open.
        if (parted := self._model.parted(closed)).any():
            values = np.where(parted, np.nan, values)
        if self.blocks.add(values, time, slip, closed) and self.fitted:
            self.prior.remember(self.estimate, hours=CAPACITY / 8 * LONGEST_SECONDS / 3600)

    def variance(self, readings: Complexes | Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The complex variance, in one frame, of rows that read this."""
        unit = np.where(self._model.is_voltage[rows], 1, self.prior.typical_current)
        return np.asarray(unit**2 * self.noise.variance(abs(readings) / unit, rows))

    def begin(self, mean: Complexes, closed: Bools) -> None:
        """Sizes the prior to the grid, from its first mean frame."""
        self.prior.typical_current, self.prior.typical_admittance = start.typical_sizes(self._model, mean, closed)
        self.estimate = Estimate(self._model.layout, *self.prior.beliefs())
        self.estimate.branch[:, SHIFT] += self.prior.adopted_shift

    def refit(self, closed: Bools, memory_seconds: float, buses: Bools | None = None) -> tuple[Complexes, Floats]:
        """Refits the patches that hold any of `buses`, or all of them and the noise too.

        Returns the admittance that the fluctuations show across each branch beyond the model's, and its precision.
        """
        model = self._model
        self._guess(closed)
        level, energised = abs(self.blocks.newest[-1]), model.energised(self.blocks.closed)[: model.channels]
        np.copyto(self.level[: model.channels], level, where=~np.isnan(level) & energised)
        chosen = [one for one in self.covers if buses is None or buses[one.patch.buses].any()]
        first = not self.fitted
        if first and len(chosen) > FEW_PATCHES and model.ring.any():
            self._fit_each(chosen[:FEW_PATCHES], memory_seconds, first=True)
            across = self._fit_each(chosen[FEW_PATCHES:], memory_seconds, with_noise=False)
        else:
            across = self._fit_each(chosen, memory_seconds, with_noise=buses is None, first=first)
        self.fitted = True
        return across

    def _fit_each(
        self, covers: list[Cover], memory_seconds: float, with_noise: bool = True, first: bool = False
    ) -> tuple[Complexes, Floats]:
        """Fits each patch and then the noise, until that stands. The `first` time, the noise is only a guess."""
        model = self._model
        admittance, precision = np.zeros(model.branches, complex), np.zeros(model.branches)
        for number in range(MOST_PASSES if self.blocks.count else 0):
            squares, redundancy = np.zeros((2, model.rows))
            beliefs, inflations = self.prior.beliefs(), list[float]()
            for one in covers:
                terms = self._fit(one, beliefs, memory_seconds, first=first and not number)
                rows, branches = one.patch.rows[one.owns_row], one.patch.branches[one.owns_branch]
                squares[rows] = np.sum([each.squares for each in terms], axis=0)[one.owns_row]
                redundancy[rows] = np.sum([each.redundancy for each in terms], axis=0)[one.owns_row]
                admittance[branches] = terms[0].admittance[one.owns_branch]
                precision[branches] = terms[0].admittance_precision[one.owns_branch]
                inflations.append(max(terms, key=lambda each: each.redundancy.sum()).inflation)
            if not with_noise:
                break
            self.noise.inflation = float(np.mean(inflations or [1.0]))
            self.prior.learn_spread(self.estimate)
            each_channel = self.fitted and self.blocks.count >= BLOCKS_FOR_CHANNELS
            before = self.noise.components
            moved = self.noise.learn(squares, redundancy, self.level / self.prior.typical_current, each_channel)
            stands = abs(np.log(moved)) < np.log(NOISE_SETTLED) or np.allclose(before, self.noise.components, 0.1, 0)
            if stands and (number or not first):
                break
        return admittance, precision

    def begin_epoch(self) -> None:
        self.blocks.epoch += 1

    def change_branch(self, branch: int, magnitude: float, angle: float, tap: float) -> None:
        """Its parameters have stepped by about this much. What it carried before says nothing of them now."""
        model, estimate = self._model, self.estimate
        change, index = np.array([magnitude, angle, 0, tap, 0]), 5 * branch + np.arange(5)
        estimate.value[index] += change
        estimate.widen(index, (STEP_DOUBT * change) ** 2)
        self.prior.slack[index] += (3 * change) ** 2 * (np.arange(5) == TAP)
        self.prior.remembered_variance[branch] = np.inf
        self.prior.remember(estimate, branches=np.array([branch]))
        self._leave_out(np.isin(np.arange(model.branches), [branch]))

    def change_shunt(self, bus: int, susceptance: float) -> None:
        index = self._model.layout.index(np.zeros(0, int), np.array([bus]), np.zeros(0, int))[1:]
        self.estimate.value[index] += susceptance
        self.estimate.widen(index, np.array([STEP_DOUBT * susceptance]) ** 2)
        self.prior.slack[index] += susceptance**2
        # The old blocks lack the current that the step draws as the voltage moves, and a stiff branch would bend.
        if (injection := self._model.balance_row[bus]) in range(self._model.channels):
            voltage = start.bus_voltages(self._model, self.blocks.means, self.blocks.closed)[:, bus]
            self.blocks.means[:, injection] += 1j * susceptance * voltage

    def forget(self, branches: Bools) -> None:
        """These branches have changed in some unknown way, and are learned again."""
        index = np.flatnonzero(np.repeat(branches, 5))
        self.prior.remembered_variance[branches] = np.inf
        self._leave_out(branches)
        doubt = np.maximum(self.prior.beliefs()[1][index], np.tile([1, 0.1, 0, 0, 0], branches.sum()))
        self.estimate.widen(index, doubt)

    def correct_state(self, circuit: int, closed: bool) -> None:
        """A circuit has been in this state for some time, unknown to the fit, which has bent to suit."""
        channels = self._model.end_current[circuit]
        least = np.fmin.reduce(abs(self.blocks.means[:, channels[channels != ABSENT]]), axis=1, initial=np.nan)
        self.blocks.correct_state(circuit, closed, (least > CARRIED * self.prior.typical_current) & (not closed))
        if circuit < self._model.branches:
            index = 5 * circuit + np.arange(5)
            centre, variance = self.prior.beliefs()
            self.estimate.value[index], self.prior.slack[index] = centre[index], 0
            self.estimate.widen(index, np.maximum(variance[index] - self.estimate.variance[index], 0))

    def _leave_out(self, branches: Bools) -> None:
        """Takes from the blocks the currents that these branches had a part in, and the voltages where that is none."""
        model = self._model
        rows = model.rows_through(branches)
        idle = model.with_neighbours((rows & model.reads_zero)[model.channels :])
        rows |= np.append(idle, False)[model.row_bus]
        self.prior.remember(
            self.estimate,
            branches=np.flatnonzero(
                either_end(model.with_neighbours(idle | model.at_buses(branches))[model.ends]) & ~branches
            ),
        )
        self.blocks.leave_out(np.flatnonzero(rows[: model.channels]))

    def _fit(self, one: Cover, beliefs: tuple[Floats, Floats], memory_seconds: float, first: bool) -> list[Terms]:
        """Steps one patch to its optimum, and keeps what it owns. The `first` time, the noise is only a guess."""
        model, patch, index = self._model, one.patch, one.patch.parameters
        groups = self.blocks.groups(patch.channels, patch.branches, memory_seconds)
        usable, variances, stray = [], [], []
        for group in groups:
            present, level = model.reads_zero[patch.rows], np.zeros(len(patch.rows), complex)
            present[: len(patch.channels)], level[: len(patch.channels)] = group.present, abs(group.means).mean(axis=0)
            usable.append(present & model.energised(group.closed)[patch.rows])
            variances.append(self.variance(level, patch.rows))
            read = model.is_channel.copy()
            read[patch.channels] = group.present
            stray.append(self.stray_charging(group.closed, read)[patch.shunts])
        susceptances = patch.layout.shunt(np.arange(patch.layout.size))[1]
        mean_frames = self.noise.components[0] / 2 / (MEAN_PRECISION * self.prior.gain_spread) ** 2

        # A step within the last standard error is no reason for another. In the first seconds it is, as the noise
        # is learned from what is left, unless the grid is so large that its start would then take too long.
        stderr = self.estimate.series_stderr[patch.branches]
        wandering = stderr * (self.fitted if model.ring.any() else self.blocks.seconds >= 0.1)
        unsurprising = np.clip(np.sqrt(CONFLICT) * stderr, WELL_KNOWN / 2, SETTLED)
        # The other branches are only there to take up what they can, and their values are dropped or never served.
        served = one.owns_branch & either_end(model.ring[model.ends[patch.branches]] == 0)
        enough = np.where(served, np.maximum(unsurprising, wandering), np.inf)
        value, slack = self.estimate.value[index], self.prior.slack[index]
        for remaining in reversed(range(1 if first else MOST_STEPS)):
            terms = [
                likelihood(one.entries, value, group, rows, variance, mean_frames, discount=True).blurred(
                    susceptances, spread
                )
                for spread, group, rows, variance in zip(stray, groups, usable, variances)
            ]
            data = (
                reduce(np.add, (each.information for each in terms)),
                reduce(np.add, (each.gradient for each in terms)),
            )
            settled = 0.0 if first else enough if remaining else np.inf
            step = gauss_newton(patch.layout, value, data, (beliefs[0][index], beliefs[1][index]), slack, settled)
            yielded, last_step = ((step.slack > 0) & (slack == 0)).any(), step.value - value
            value, slack = step.value, step.slack
            if step.covariance is not None and not yielded:
                break
        if step.covariance is not None:
            self._keep(one, value, slack, step.covariance, last_step)
        return terms

    def _keep(self, one: Cover, value: Floats, slack: Floats, covariance: Covariance, last_step: Floats) -> None:
        patch, own, estimate = one.patch, one.owns_parameter, self.estimate
        index, count = patch.parameters[own], len(patch.branches)
        each, branches = np.flatnonzero(one.owns_branch), patch.branches[one.owns_branch]
        series = 5 * branches[:, None] + np.arange(SERIES.stop)
        moved = (patch.layout.branch(value)[each, SERIES] - estimate.value[series]) ** 2
        strays = moved > CONFLICT * estimate.variance[series]
        strays |= (abs(patch.layout.branch(last_step)[each, SERIES]) > UNSETTLED) & self.fitted
        estimate.value[index], self.prior.slack[index] = value[own], slack[own]
        estimate.variance[index] = covariance.diagonal[own]
        estimate.branch_covariance[branches] = covariance.among(5 * each[:, None] + np.arange(5))

        corridor = self._model.corridor[patch.branches]
        share = (corridor[each, None] == corridor) * abs(series_admittance(patch.layout.branch(value)))
        share /= share.sum(axis=1, keepdims=True)
        for part in (MAGNITUDE, ANGLE):
            estimate.corridor_variance[branches, part] = covariance.of_sums(share, 5 * np.arange(count) + part)
        # A standard error holds only at the optimum. What has moved far beyond its last one, or had not settled
        # when the fit stopped, may have as far to go.
        estimate.widen(series[strays], moved[strays])

    def _guess(self, closed: Bools) -> None:
        """Moves the admittances that are still unknown to where the fit can converge from."""
        model, branch, means = self._model, self.estimate.branch, self.blocks.newest
        in_service = both_ends(closed[: model.branches])
        # Circuits that are known only as a sum have one drop, and a regression would split it between them at random.
        unknown = (self.estimate.corridor_variance[:, MAGNITUDE] > KNOWN_ADMITTANCE**2) & in_service
        untried = in_service & (self.estimate.series_stderr >= MAGNITUDE_SPREAD if self.fitted else True)
        turn = start.vector_groups(model, means[-1], closed, branch[:, SHIFT]) * untried
        branch[:, SHIFT] += turn
        model.layout.branch(self.prior.slack)[turn != 0, SHIFT] = turn[turn != 0] ** 2
        if not unknown.any():
            return
        present = ~np.isnan(means)
        found = start.regressed(model, means[(present >= present[-1]).all(axis=1)], closed, ratio(branch), unknown)
        found = np.where(np.isnan(found) & untried, start.capacitive(model, means[-1], closed, branch[:, SHIFT]), found)
        found[abs(found) < FAINTEST * self.prior.typical_admittance] = np.nan  # a current of zero says nothing of sizes
        offset = np.log(np.where(np.isnan(found), 1, found / series_admittance(branch)))
        moved = unknown & ((offset.real > 0.5) | (abs(offset.imag) > 2) | (offset != 0) & (not self.fitted))
        branch[moved, SERIES] = np.column_stack(
            [np.log(abs(found[moved])) - branch[moved, TAP], np.angle(found[moved])]
        )
        model.layout.branch(self.prior.slack)[moved & (found.imag > 0), ANGLE] = np.pi**2
