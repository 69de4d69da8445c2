"""The cheap test that every frame passes through. It only decides when to look closer."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from estimators.arrays import Bools, Complexes, Floats, Sparse, either_end, power, squares
from estimators.network.learning.learner import Learner
from estimators.network.model.least_squares import LeastSquares
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE
from estimators.stored import Keys, Stored

TRIP = 25.0  # times a signal's usual squared deviation; Gaussian noise passes it once in 10^11 samples
NEAR_HELD = 25.0  # a voltage moves by several times its noise in one frame
MEMORY = 0.6  # what one tick leaves of the usual deviation in a frame
TICK_MEMORY = 0.9
LEAST_WANDER = 0.005  # ISO New England's currents move by 0.8% in 10 s
WANDER_OF_LOADS = 1.2  # over that of the currents, each of which serves several
RESOLUTION = 1e-6  # per unit


class Signals:
    """What the screen watches, for one state of the switches and one set of channels.

    The first signals are the residuals of the rows, z / G - H v, at the best v. Where some branch has neither a meter
    nor a measured balance at each end, its switching may leave no residual. The currents themselves then follow.
    """

    def __init__(self, model: MeasurementModel, learner: Learner, closed: Bools, usable: Bools) -> None:
        rows, channels = model.rows, np.flatnonzero(usable[: model.channels])
        hidden = model.hidden(usable) & (learner.estimate.series_stderr < KNOWN_ADMITTANCE)
        currents = np.flatnonzero(usable & model.is_current & hidden.any())
        self.place = np.append(np.arange(rows), rows + currents)  # among all that there could be
        self.least_variance = np.append(np.zeros(rows), LEAST_WANDER * learner.level[currents]) ** 2 + RESOLUTION**2

        # These matrices have no entry for a channel that is not usable, so its NaN goes nowhere.
        calibrated = csr_array((1 / learner.estimate.gain[channels], (channels, channels)), (rows, model.channels))
        tested = usable & learner.testable
        matrix = csr_array(diags_array(tested.astype(float)) @ model.matrix(learner.estimate, closed))
        self._solver = LeastSquares(matrix, tested / learner.variance(learner.level))
        self._pull = self._solver.weighted @ calibrated
        of_tested = csr_array(diags_array(tested.astype(float)) @ calibrated)
        blocks: list[list[Sparse | None]] = [[of_tested, -matrix], [calibrated[currents], None]]
        self._signals = csr_array(block_array(blocks))

    def of(self, values: Complexes, reference: Complexes | float = 0.0) -> Complexes:
        """From (frames, channels), less a reference frame, to (frames, signals)."""
        channels, both = values.shape[1], np.empty((self._signals.shape[1], len(values)), complex)
        np.subtract(values, reference, out=both[:channels].T)
        both[channels:] = self._solver.solve_pulled(self._pull @ both[:channels])
        return np.asarray(self._signals @ both).T


@dataclass(frozen=True, eq=False)
class Tick:
    """What the screen needs of a tick's deviations."""

    frames: int
    of_mean: Floats  # each signal's squared mean
    of_frames: Floats  # and its mean square

    @classmethod
    def of(cls, deviation: Complexes) -> Self:
        frames = len(deviation)
        return cls(frames, power(np.ones(frames, complex) @ deviation / frames), squares(deviation.T) / frames)


class Screen(Stored):
    """Compares each signal with its value in the anchor, in units of how far it usually strays from there.

    That spread is measured, in single frames and in the means of ticks, so it needs no model of the noise.
    """

    stored = Keys(frame_variance="_frame_variance", tick_variance="_tick_variance")

    def __init__(self, model: MeasurementModel) -> None:
        self._model = model
        self._frame_variance, self._tick_variance = np.full((2, model.rows + model.channels), np.inf)

    def scores(self, signals: Signals, deviation: Complexes, tolerance: Floats | float = 0.0) -> Floats:
        """Over one where a frame's deviation trips the screen."""
        return np.asarray(power(deviation) / (self._limit(signals) + tolerance))

    def trips(self, signals: Signals, deviation: Complexes, held: Bools | None) -> Bools:
        """For each frame, whether it trips the screen. `held` marks the samples that stand in for missing ones."""
        if held is None:
            return np.asarray((power(deviation) > self._limit(signals)).any(axis=1))
        return np.asarray((self.scores(signals, deviation) > self._near_held(signals, held)).any(axis=1))

    def _limit(self, signals: Signals) -> Floats:
        return np.asarray(TRIP * (self._frame_variance[signals.place] + signals.least_variance))

    def _near_held(self, signals: Signals, held: Bools) -> Floats:
        """(frames, signals): the scores that trip, which are higher near a sample that is only the one before it."""
        model = self._model
        frame, channel = np.nonzero(held & model.is_channel[: model.channels])
        near = np.zeros((len(held), model.buses + 1), bool)
        near[frame, model.channel_bus[channel]] = True
        for _ in range(2):
            frame, branch = np.nonzero(either_end(near[:, model.ends]))
            near[frame[:, None], model.ends[branch]] = True
        return np.where(near[:, np.append(model.row_bus, model.channel_bus)[signals.place]], NEAR_HELD, 1.0)

    def wander(self, level: Floats) -> float:
        """The share by which a load moves from one anchor to the next, judged by the currents that are metered."""
        variance = self._tick_variance[len(level) :]
        known = np.isfinite(variance) & (level[: len(variance)] > 0)
        shares = np.sqrt(variance[known]) / level[: len(variance)][known]
        return max(LEAST_WANDER, WANDER_OF_LOADS * float(np.median(shares))) if len(shares) else LEAST_WANDER

    def ranks(self, misfit: Complexes) -> Floats:
        """For each bus, how far out its worst signal is, from the misfit of every signal that there could be."""
        model, ranks = self._model, np.zeros(self._model.buses + 1)
        scores = power(misfit) / (TRIP * (np.minimum(self._frame_variance, 1.0) + RESOLUTION**2))
        np.maximum.at(ranks, np.append(model.row_bus, model.channel_bus), scores)
        return ranks[:-1]

    def tick_scores(self, signals: Signals, tick: Tick) -> Floats:
        """The scores of a tick's mean, which shows steps under the noise of one frame."""
        return np.asarray(tick.of_mean / TRIP / (self._tick_variance[signals.place] + signals.least_variance))

    def learn(self, signals: Signals, tick: Tick) -> None:
        """From a tick in which nothing happened."""
        place, mean, frame = signals.place, tick.of_mean, tick.of_frames
        old, old_tick = self._frame_variance[place], self._tick_variance[place]
        self._frame_variance[place] = np.where(
            np.isinf(old), 2 * frame, np.minimum(MEMORY * old + (1 - MEMORY) * frame, 30 * frame)
        )
        # It grows slowly, so that through a swing every tick is examined before it becomes the anchor.
        grown = TICK_MEMORY * old_tick + (1 - TICK_MEMORY) * np.minimum(mean, 4 * old_tick)
        least = 2 * np.maximum(frame - mean, 0) / tick.frames
        self._tick_variance[place] = np.where(
            np.isinf(old_tick), 2 * least, np.maximum(grown, np.minimum(least, 2 * old_tick + RESOLUTION**2))
        )

    def widen(self, signals: Signals, deviation: Complexes) -> None:
        """Channels have come back, and the residuals that they join in vary as they do within this tick."""
        scatter, place = deviation.var(axis=0), signals.place
        self._frame_variance[place] = np.maximum(self._frame_variance[place], scatter)
        self._tick_variance[place] = np.maximum(self._tick_variance[place], 2 * scatter / len(deviation))

    def tolerate(self, signals: Signals, deviation: Complexes) -> None:
        """This deviation has been examined and is harmless. Many such make the screen duller, but no one of them."""
        usual = self._frame_variance[signals.place]
        self._frame_variance[signals.place] = np.clip(4 * abs(deviation) ** 2 / TRIP, usual, 2 * usual + RESOLUTION**2)
