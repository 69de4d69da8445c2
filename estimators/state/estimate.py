"""Weighted least squares for the bus voltages, with bad data taken out."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.metering import ABSENT
from estimators.state.bad_data import BadMeasurement, chi_square_limit, suspects
from estimators.state.gain import Gain
from estimators.state.measurements import Measurements
from estimators.state.model import MeasurementModel
from estimators.state.observability import flat_start, observable_part

TOLERANCE = 1e-7  # the last step, in per unit and radians
SAME_GAIN = 2e-3  # after a step this short, if the steps are shrinking fast, the last factorisation serves again
LONGEST_STEP = 0.5  # further than this a linearisation says little
ITERATIONS = 60
MOST_REMOVED = 20  # past this the model is wrong, not the meters


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """The voltages, with one element for each bus: NaN where the bus is unobservable."""

    bus_ids: tuple[str, ...]
    voltage: Complexes
    magnitude_stderr: Floats
    angle_stderr: Floats
    iterations: int
    chi_square: float  # the weighted sum of the squared residuals of the measurements that were used
    degrees_of_freedom: int
    bad_data: tuple[BadMeasurement, ...]

    @property
    def unobservable(self) -> tuple[str, ...]:
        return tuple(self.bus_ids[bus] for bus in np.flatnonzero(np.isnan(self.voltage)))

    @property
    def chi_square_limit(self) -> float:
        return chi_square_limit(self.degrees_of_freedom)

    @property
    def consistent(self) -> bool:
        """Whether what was used passes both tests. With no degrees of freedom nothing can fail them."""
        fits = not self.degrees_of_freedom or self.chi_square <= self.chi_square_limit
        return fits and all(bad.removed for bad in self.bad_data)


def estimate_state(
    topology: Topology,
    parameters: Parameters,
    measurements: Measurements,
    *,
    slack_angle: float = 0.0,
    remove_bad_data: bool = True,
) -> StateEstimate:
    """Minimises Nor et al.'s equation 2 from a flat start, over the buses that are observable.

    Angles are those of the PMUs, or where there are none, against the slack bus at `slack_angle`. The measurement with
    the largest normalised residual is removed while it fails that test and can be told from the others.
    Raises EstimationError if the measurements make no sense, or if the iteration does not converge.
    """
    measurements.check(topology)
    model = MeasurementModel(topology, parameters, measurements)
    start, reference = flat_start(topology, parameters, measurements, slack_angle)
    used, free = observable_part(model, start, reference, model.known)
    if not free.any():
        nothing = np.full(topology.buses, np.nan)
        return StateEstimate(topology.bus_ids, nothing.astype(complex), nothing, nothing, 0, 0.0, 0, ())
    fit = _Fit(topology, measurements, model, free)
    fit.solve(start, used)
    bad_data: list[BadMeasurement] = []
    while found := suspects(fit.residual, fit.gain, int(used.sum())):
        worst, *alike = found
        rest = used.copy()
        rest[[worst, worst if model.partners[worst] == ABSENT else model.partners[worst]]] = False
        removed = remove_bad_data and not alike and len(bad_data) < MOST_REMOVED
        removed = removed and np.array_equal(observable_part(model, start, reference, rest)[1], free)
        bad_data += [BadMeasurement(k, measurements.name(k, topology), size, removed) for k, size in found.items()]
        if not removed:
            break
        used = rest
        fit.solve(fit.voltage, used)
    stderr = np.where(np.repeat(free[1::2], 2), np.sqrt(fit.gain.state_variance()) * free, np.nan)
    return StateEstimate(
        bus_ids=topology.bus_ids,
        voltage=np.where(free[1::2], fit.voltage, np.nan),
        magnitude_stderr=stderr[1::2],
        angle_stderr=stderr[::2],
        iterations=fit.iterations,
        chi_square=float(fit.residual @ fit.residual),
        degrees_of_freedom=int(used.sum() - free.sum()),
        bad_data=tuple(bad_data),
    )


class _Fit:
    """Gauss-Newton iteration on the `free` states. `solve` leaves its results in the attributes."""

    voltage: Complexes
    residual: Floats  # in sigmas
    gain: Gain

    def __init__(self, topology: Topology, measurements: Measurements, model: MeasurementModel, free: Bools) -> None:
        self._topology, self._measurements, self._model, self._free = topology, measurements, model, free
        self.iterations = 0

    def solve(self, voltage: Complexes, used: Bools) -> None:
        model, weight = self._model, used / self._measurements.sigma
        before = length = np.inf  # of the last two steps
        # Until the other measurements have shown which way a current flows, its magnitude would only mislead.
        waiting = bool((used & model.ammeters).any()) and not self.iterations
        for _ in range(ITERATIONS):
            residual, jacobian = model.linearise(voltage, weight * ~(model.ammeters & waiting), self._free)
            if length > min(SAME_GAIN, before / 10):
                self.gain = model.gains.of(jacobian, self._free)
            step = self.gain.solve(model.pull(residual, jacobian))
            before, length = length, abs(step).max()
            if not np.isfinite(length):
                break
            step *= LONGEST_STEP / max(length, LONGEST_STEP)
            voltage = (abs(voltage) + step[1::2]) * np.exp(1j * (np.angle(voltage) + step[::2]))
            self.iterations += 1
            if length < TOLERANCE:
                if not waiting:
                    self.voltage, self.residual = voltage, residual - jacobian @ step
                    return
                waiting, length = False, np.inf
        worst = self._measurements.name(int(np.argmax(abs(residual))), self._topology)
        raise EstimationError(
            f"the state estimate does not converge; the measurement that fits worst is {worst}. "
            "Check it, that the values are in per unit, and that they belong to this grid"
        )
