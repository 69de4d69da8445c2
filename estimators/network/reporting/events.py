"""Findings as events that an operator can read."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.network.detection.findings import Cause, Finding
from estimators.network.model.measurement import MeasurementModel
from estimators.results import Event, EventKind

PHRASES = {
    Cause.OPENED: "branch {} opening",
    Cause.CLOSED: "branch {} closing",
    Cause.TAP: "a tap step of branch {}",
    Cause.SERIES: "a change in the impedance of branch {}",
    Cause.FAULT: "a fault on branch {}",
    Cause.SHUNT: "a shunt switching at bus {}",
    Cause.LOAD: "a step of the load or generation at bus {}",
    Cause.CLOCK: "a step of the clock at bus {}",
    Cause.GAIN: "a step in the gain of {}",
    Cause.DEAD: "the failure of {}",
}


@dataclass(frozen=True, eq=False)
class Wording:
    """Words the events of one verdict."""

    model: MeasurementModel
    onset_us: int
    detected_us: int
    earliest_us: int | None = None
    by_breaker: bool = False

    def switching(self, finding: Finding, circuit: int, open_ends: Bools, flows: tuple[complex, complex]) -> Event:
        """`flows` are the circuit's before and after."""
        model, closes = self.model, finding.cause == Cause.CLOSED
        kind, text = (EventKind.BRANCH_CLOSED, "closed") if closes else (EventKind.BRANCH_OPENED, "opened")
        at = self._names(model.end_bus[circuit][open_ends].tolist())
        if len(at) == 1 and any(finding.ends_closed[: len(finding.buses)]):
            text += f" at bus {at[0]}"
        rivals = set(finding.rivals)
        if circuit < model.branches and len(finding.members) == 1:
            # Which of several circuits that look alike the fit calls which is arbitrary.
            rivals |= set(np.flatnonzero(model.corridor == model.corridor[circuit]).tolist())
        others = tuple(model.circuit_ids[other] for other in sorted(rivals - {circuit}))
        if others:
            text += f", or else {' or '.join(others)} did: the measurements cannot tell them apart"
        candidates = (model.circuit_ids[circuit], *others) if others else ()
        event = self._on_circuit(kind, circuit, text + ", by its breaker" * self.by_breaker, candidates, at)
        before, after = (None if np.isnan(flow) else flow for flow in flows)
        return self._with_odds(replace(event, flow_before=before, flow_after=after), finding)

    def change(self, finding: Finding) -> Event:
        if finding.cause == Cause.SHUNT:
            text = f"its shunt changed by {finding.change.imag:+.3g} p.u."
            return self._with_odds(self._at_buses(EventKind.PARAMETER_CHANGED, finding.buses, text), finding)
        text = f"changed its series impedance by about {1 / abs(1 + finding.change) - 1:+.0%}"
        if finding.cause == Cause.TAP:
            text = f"changed its tap ratio by about {abs(finding.change):.1%}"
        return self._with_odds(self._on_circuit(EventKind.PARAMETER_CHANGED, finding.subject, text), finding)

    def sensor(self, finding: Finding, channels: Ints) -> Event:
        if finding.cause == Cause.DEAD:
            return self._left_out(channels, "fell to zero")
        gain = 1 / (1 - finding.change)
        turn = f"{np.angle(gain, deg=True):+.2f} degrees"
        text = f"{self.model.grid.channels[finding.subject]} stepped by {abs(gain) - 1:+.2%} and {turn}"
        if finding.cause == Cause.CLOCK:
            whose = "its PMU's" if len(finding.buses) == 1 else "their"
            text = f"{whose} clock stepped by {turn}"
        rivals = np.array(finding.rivals, int)
        if len(rivals):
            others = " or ".join(self.model.grid.channels[channel] for channel in rivals)
            text += f", or else {others} stepped: the measurements cannot tell them apart"
        buses = tuple(dict.fromkeys([*finding.buses, *self.model.channel_bus[rivals].tolist()]))
        return self._with_odds(
            self._at_buses(EventKind.SENSOR_FAULT, buses, text, np.append(channels, rivals)), finding
        )

    def unusable(self, channels: Ints, frozen: bool) -> Event:
        return self._left_out(channels, "froze" if frozen else "is marked as absent or unusable")

    def _left_out(self, channels: Ints, why: str) -> Event:
        names = ", ".join(self.model.grid.channels[channel] for channel in channels)
        text = f"{names} {why}, and will be left out until it reads again"
        return self._at_buses(EventKind.SENSOR_FAULT, (int(self.model.channel_bus[channels[0]]),), text, channels)

    def _with_odds(self, event: Event, finding: Finding) -> Event:
        if finding.lead is None:
            return event
        runner_up = "no change"
        if finding.runner_up:
            (cause, subject), grid = finding.runner_up, self.model.grid
            of_channel, of_bus = cause in (Cause.GAIN, Cause.DEAD), cause in (Cause.SHUNT, Cause.LOAD, Cause.CLOCK)
            names = grid.channels if of_channel else grid.topology.bus_ids if of_bus else self.model.circuit_ids
            runner_up = PHRASES[cause].format(names[subject])
        return replace(event, log_odds=finding.lead, runner_up=runner_up)

    def _on_circuit(
        self,
        kind: EventKind,
        circuit: int,
        text: str,
        candidates: tuple[str, ...] = (),
        open_ends: tuple[str, ...] = (),
    ) -> Event:
        name, buses = (
            self.model.circuit_ids[circuit],
            self._names([bus for bus in self.model.end_bus[circuit].tolist() if bus >= 0]),
        )
        subject = (
            f"Branch {name} from bus {buses[0]} to bus {buses[1]}"
            if len(buses) == 2
            else f"Tie {name} at bus {buses[0]}"
        )
        return Event(
            kind,
            self.onset_us,
            self.detected_us,
            buses,
            f"{subject} {text}",
            name,
            candidates,
            open_ends,
            self.earliest_us,
        )

    def _at_buses(self, kind: EventKind, buses: tuple[int, ...], text: str, channels: Ints | None = None) -> Event:
        names = self._names(list(buses))
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        at_fault = () if channels is None else tuple(self.model.grid.channels[channel] for channel in channels)
        message = f"{'Bus' if len(names) == 1 else 'Buses'} {listed}: {text}"
        return Event(
            kind, self.onset_us, self.detected_us, names, message, earliest_us=self.earliest_us, channels=at_fault
        )

    def _names(self, buses: list[int]) -> tuple[str, ...]:
        return tuple(self.model.grid.topology.bus_ids[bus] for bus in buses)
