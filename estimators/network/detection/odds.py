"""How likely each cause is before the frames are seen, from what has lately happened."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, both_ends
from estimators.network.detection.anchors import Snapshot
from estimators.network.detection.episode import FAULT_SECONDS, FILTER_SECONDS, SINGLE_POLE_SECONDS
from estimators.network.learning.start import bus_voltages
from estimators.network.model.measurement import MeasurementModel
from estimators.network.preprocessing.recent import DEAD_VOLTAGE, Window
from estimators.stored import Keys, Stored

CLOSING = 5.0  # the log odds by which an open branch is likelier to close than a closed one is to open
OUTAGE_LEFT = 10.0  # outages last from a second to days, so one of age t ends at a rate of about 1 / (10 t)
DIP = 0.05  # of a voltage, there and back within a fault's time; a swing does less
SAG = 0.1  # where IEEE 1159 has a voltage sag begin
LOCK_OUT_SECONDS = 30.0  # within which automatic reclosing has given up


@dataclass(frozen=True, eq=False)
class Expectations:
    """What is known before the frames are seen."""

    cost: float  # the log odds against a given opening, change or sensor fault in a given window
    wander: float  # the share by which a load moves
    closing_cost: Floats  # for each circuit, the log odds against its closing, if it is open
    dark: Bools  # the voltage channels of dead islands
    corrected: Floats  # for each bus, the angle by which its voltage is being turned back
    has_stepped: Bools  # the channels that are being corrected
    since_fault: float = np.inf  # the seconds since a fault that no opening has explained

    @property
    def may_be_one_pole(self) -> bool:
        """Whether a pole that opened for that fault could still be open."""
        return self.since_fault < SINGLE_POLE_SECONDS


class Odds(Stored):
    """Remembers when each circuit opened and when the last fault was."""

    stored = Keys(opened_at="_opened_at", fault_at="_fault_at")

    def __init__(self, model: MeasurementModel, window_seconds: float, false_alarm_hours: float) -> None:
        self._model, self._window_seconds = model, window_seconds
        self._cost = float(np.log(false_alarm_hours * 3600 / window_seconds))
        self._opened_at: Floats = np.full(model.circuits, -np.inf)
        self._fault_at = -np.inf

    def note_openings(self, circuits: list[int], clock: float) -> None:
        self._opened_at[circuits] = clock

    def note_dip(self, window: Window, anchor: Snapshot) -> None:
        """A fault takes some voltage, for two frames on end, well under both the anchor's and the newest."""
        voltages = self._model.is_voltage[: self._model.channels]
        size = abs(window.values[:, voltages])
        usual = np.minimum(size[-1], abs(anchor.frame[voltages]))
        if (dips := (np.maximum(size[1:], size[:-1]) < usual - DIP).any(axis=1)).any():
            self._fault_at = float(window.clock[1:][dips][-1])

    def holds_fault(self, window: Window, anchor: Snapshot, blurred: bool) -> bool:
        """Whether some voltage that is not dead is well under the anchor's, or has yet to settle after a fault."""
        voltages = self._model.is_voltage[: self._model.channels]
        size = abs(window.values[:, voltages])
        sags = (size > DEAD_VOLTAGE) & (size < (1 - SAG) * abs(anchor.frame[voltages]))
        unsettled = blurred or (np.ptp(size, axis=0) > DIP).any()
        return bool(sags.any() or (unsettled and self._fault_at > window.clock[-1] - FILTER_SECONDS))

    def has_faulted_since(self, anchor: Snapshot) -> bool:
        return self._fault_at > anchor.clock

    def seconds_open(self, circuit: int, clock: float) -> float:
        return float(clock - self._opened_at[circuit])

    def expectations(
        self, anchor: Snapshot, closed: Bools, clock: float, wander: float, dark: Bools, correction: Complexes
    ) -> Expectations:
        """`correction` is what each channel is being multiplied by."""
        age = np.maximum(clock - self._opened_at, FAULT_SECONDS)
        closing_cost = np.minimum(np.log(OUTAGE_LEFT * age / self._window_seconds), self._cost - CLOSING)
        # A fault soon after a trip is most likely that branch's, closed onto it again.
        cleared = (self._opened_at >= self._fault_at) | ~both_ends(closed) & (age < LOCK_OUT_SECONDS)
        unexplained = self.has_faulted_since(anchor) and not cleared.any()
        since_fault = clock - self._fault_at if unexplained else np.inf
        corrected = np.nan_to_num(np.angle(bus_voltages(self._model, correction, np.ones_like(closed))))
        return Expectations(self._cost, wander, closing_cost, dark, corrected, ~np.isclose(correction, 1), since_fault)
