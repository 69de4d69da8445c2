"""The cheap test that every frame passes through. It only decides when to look closer."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, either_end, power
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
        self._model, self._unused, self._calibration = model, np.flatnonzero(~usable), 1 / learner.estimate.gain
        weight = usable / learner.variance(learner.level)
        self._solver = LeastSquares(model.matrix(learner.estimate, closed), weight)
        hidden = model.hidden(usable) & (learner.estimate.series_stderr < KNOWN_ADMITTANCE)
        self._currents = np.flatnonzero(usable & model.is_current & hidden.any())
        self.place = np.append(np.arange(model.rows), model.rows + self._currents)  # among all that there could be
        self.least_variance = (
            np.append(np.zeros(model.rows), LEAST_WANDER * learner.level[self._currents]) ** 2 + RESOLUTION**2
        )

    def of(self, values: Complexes) -> Complexes:
        """From (frames, channels) to (frames, signals)."""
        readings = np.ascontiguousarray(self._model.readings(values * self._calibration).T)
        residual = readings - self._solver.matrix @ self._solver.solve(readings)
        residual[self._unused] = 0
        return np.asarray(np.vstack([residual, readings[self._currents]]).T if len(self._currents) else residual.T)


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
        limit = TRIP * (self._frame_variance[signals.place] + signals.least_variance) + tolerance
        return np.asarray(power(deviation) / limit)

    def limits(self, signals: Signals, held: Bools) -> Floats:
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
        """For every signal that there could be, how far out it is."""
        return np.asarray(abs(misfit) ** 2 / (TRIP * (np.minimum(self._frame_variance, 1.0) + RESOLUTION**2)))

    def tick_scores(self, signals: Signals, deviation: Complexes) -> Floats:
        """The same for the mean of a tick, (frames, signals), which shows steps under the noise of one frame."""
        return np.asarray(
            abs(deviation.mean(axis=0)) ** 2 / TRIP / (self._tick_variance[signals.place] + signals.least_variance)
        )

    def learn(self, signals: Signals, deviation: Complexes) -> None:
        """From a tick in which nothing happened."""
        place, mean = signals.place, abs(deviation.mean(axis=0)) ** 2
        frame = power(deviation).mean(axis=0)
        old, old_tick = self._frame_variance[place], self._tick_variance[place]
        self._frame_variance[place] = np.where(
            np.isinf(old), 2 * frame, np.minimum(MEMORY * old + (1 - MEMORY) * frame, 30 * frame)
        )
        # It grows slowly, so that through a swing every tick is examined before it becomes the anchor.
        tick = TICK_MEMORY * old_tick + (1 - TICK_MEMORY) * np.minimum(mean, 4 * old_tick)
        least = 2 * np.maximum(frame - mean, 0) / len(deviation)
        self._tick_variance[place] = np.where(
            np.isinf(old_tick), 2 * least, np.maximum(tick, np.minimum(least, 2 * old_tick + RESOLUTION**2))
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
