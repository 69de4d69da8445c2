"""The state of every branch end, and how far that state is being watched."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, State, both_ends, either_end
from estimators.metering import ABSENT
from estimators.network.detection.findings import Cause, Finding, switching
from estimators.network.model.measurement import MeasurementModel
from estimators.stored import Keys, Stored

LONGEST_WITHHELD_US = 30_000_000  # a concentrator that restarts is back by then


class Switchgear(Stored):
    """`closed` is (circuits, 2). An end of an open circuit counts as open unless its own current shows otherwise."""

    stored = Keys(
        closed="closed",
        breakers="_breakers",
        tick_bits="_tick_bits",
        noticeable="noticeable",
        confirmed="confirmed",
        rival_of="_rival_of",
        withheld_us="withheld_us",
    )

    def __init__(self, model: MeasurementModel) -> None:
        self._model = model
        self.closed: Bools = np.ones((model.circuits, 2), bool)
        if model.grid.prior:
            self.closed[: model.branches] = model.grid.prior.in_service[:, None]
        whole = np.append(model.grid.breaker, np.full(model.circuits - model.branches, ABSENT))
        self._columns = np.column_stack([model.end_breaker, whole])
        self._breakers: Floats = np.full(self._columns.shape, np.nan)  # each end's and the whole branch's, as last read
        self._tick_bits: Floats = np.zeros(0)  # each breaker channel in this tick so far; NaN if it has changed
        self.noticeable: Bools = np.zeros(model.branches, bool)  # the residuals would show its opening
        self._rival_of: Ints = np.full(model.circuits, ABSENT)  # the open circuit in whose place each may have opened
        self.confirmed: Bools = np.zeros(model.circuits, bool)  # the measurements have vouched for its state
        self.withheld_us: Ints = np.zeros(model.circuits, np.int64)  # the onset of an opening not yet reported, or zero

    def restore(self, state: State) -> None:
        super().restore({"withheld_us": self.withheld_us} | state)

    @property
    def in_service(self) -> Bools:
        return np.asarray(both_ends(self.closed))

    @property
    def has_breaker(self) -> Bools:
        return np.asarray(~np.isnan(self._breakers).all(axis=1))

    @property
    def ambiguous(self) -> Bools:
        """The circuits whose state the measurements could not decide, as when one of several is open."""
        return np.asarray(self._rival_of != ABSENT)

    @property
    def _rivals(self) -> Bools:
        return np.asarray(self.ambiguous & (self._rival_of != np.arange(len(self._rival_of))))

    def doubt(self, circuits: tuple[int, ...]) -> None:
        """These may have switched. They are in doubt until they are seen to close, or their state is proven."""
        fresh = [k for k in circuits if not self.ambiguous[k]]  # the others keep their rivals
        self._rival_of[fresh] = fresh

    def vouch_for(self, circuits: Bools) -> None:
        """That a guess does not fit when closed proves nothing, as long as a rival may be the one that is open."""
        self._rival_of[circuits & self.in_service] = ABSENT
        self._rival_of[circuits & ~np.isin(np.arange(len(circuits)), self._rival_of[self._rivals])] = ABSENT

    def idle_rivals(self) -> Bools:
        """The metered circuits that lost their flow when another was taken to have opened, and may be open instead."""
        return np.asarray(self._rivals & self.in_service & either_end(self._model.end_current != ABSENT))

    def in_question(self) -> Bools:
        """The channels that would not fit if an idle rival were open: its currents, and those at the junction."""
        model, rivals = self._model, self.idle_rivals()
        ends, of_guess = model.end_bus[rivals], model.end_bus[self._rival_of[rivals]]
        junctions = ends[(ends[:, :, None] == of_guess[:, None]).any(axis=2) & (ends != ABSENT)]
        return np.isin(model.channel_bus, junctions) | np.isin(np.arange(model.channels), model.end_current[rivals])

    def take_back_guess(self, opening: Finding) -> bool:
        """If this is an idle rival's, the circuit named in its place is closed again, though it stays in doubt."""
        if opening.cause != Cause.OPENED or not self.idle_rivals()[opening.subject]:
            return False
        guess, self.closed = self._rival_of[opening.subject], self.closed.copy()
        self._rival_of[self._rivals & (self._rival_of == guess)] = opening.subject
        self.closed[guess] = True
        self.withheld_us[opening.subject], self.withheld_us[guess] = self.withheld_us[guess], 0
        return True

    def with_rivals(self, finding: Finding) -> Finding:
        """A closing is as uncertain as the opening before it was."""
        earlier = set(np.flatnonzero(np.isin(self._rival_of, finding.members)).tolist()) - set(finding.members)
        return replace(finding, rivals=tuple(sorted(earlier | set(finding.rivals))))

    def with_doubts(self, step: Finding, was_closed: Bools) -> Finding:
        """What looks like the step of a parameter or a sensor may be the misfit of a wrong state next to it, or an old
        error that shows in the new flows of a switching there. `was_closed` is from before the step."""
        model, buses, doubted = (
            self._model,
            list(step.buses),
            self.ambiguous | (both_ends(was_closed) != self.in_service),
        )
        near = np.flatnonzero(doubted & either_end(np.isin(model.end_bus, buses))).tolist()
        is_local = model.with_neighbours(model.at_buses(doubted))[buses].all()
        return replace(step, may_hide=(*step.may_hide, *near)) if is_local else step

    def awaits_channels(self, opening: Finding, frame: Complexes) -> bool:
        """Whether channels that the frame lacks might tell this opening from its rivals."""
        model = self._model
        buses = model.end_bus[[opening.subject, *opening.rivals]]
        lacking = model.channel_bus[np.isnan(frame) & model.is_channel[: model.channels]]
        return bool(opening.rivals) and bool(np.isin(buses, lacking).any())

    def due(self, audited: Complexes, now_us: int) -> list[int]:
        """The withheld openings whose channels are back in an `audited` frame, or have been waited for long enough."""
        return [
            k
            for k in np.flatnonzero(self.withheld_us).tolist()
            if abs(now_us - self.withheld_us[k]) > LONGEST_WITHHELD_US
            or not self.awaits_channels(self.guess(k), audited)
        ]

    def guess(self, circuit: int) -> Finding:
        """The opening of a circuit that is open, with the rivals that it still has."""
        return self.with_rivals(switching(self._model, circuit, self.closed[circuit]))

    def observe(self, bits: Floats) -> None:
        """Takes the breaker channels of some frames, (frames, breakers)."""
        first = self._tick_bits if len(self._tick_bits) else bits[0]
        self._tick_bits = np.where((bits == first).all(axis=0), first, np.nan) if bits.size else self._tick_bits

    def end_tick(self) -> None:
        """A bit counts once it has stood for a whole tick."""
        if len(self._tick_bits):
            steady = np.append(self._tick_bits, np.nan)[self._columns]
            self._breakers, self._tick_bits = np.where(np.isnan(steady), self._breakers, steady), np.zeros(0)

    def by_breakers(self, circuits: Bools, unless_noticeable: bool = False) -> list[Finding]:
        """The switchings that would bring these circuits into line with their breakers."""
        model, circuits = self._model, circuits.copy()
        circuits[: model.branches] &= ~(self.noticeable & unless_noticeable)
        ends, whole = self._breakers[:, :2], self._breakers[:, 2]
        is_open = (self._breakers == 0).any(axis=1)
        is_closed = (
            ~is_open
            & (self._breakers == 1).any(axis=1)
            & (np.isnan(self._breakers) == (self._columns == ABSENT)).all(axis=1)
        )
        ends_closed = is_closed[:, None] | ((ends == 1) & (whole != 0)[:, None])
        due = np.flatnonzero(circuits & np.where(self.in_service, is_open, is_closed))
        return [switching(model, k, ends_closed[k]) for k in due.tolist()]

    def open_ends(self, frame: Complexes) -> Bools:
        """(circuits, 2): the ends that are known to be open, by their currents in this frame or by their breakers."""
        metered = self._model.has_current(~np.isnan(frame))
        by_elimination = self.closed[:, ::-1] & metered[:, ::-1]
        return np.asarray(~self.closed & (metered | by_elimination | (self._breakers[:, :2] == 0)))

    def apply(self, switchings: list[Finding], confirmed: bool = False) -> list[int]:
        """Returns the circuits that have gone into or out of service."""
        was, self.closed = self.in_service, self.closed.copy()
        for finding in switchings:
            self.closed[list(finding.members)] = finding.ends_closed
            self._rival_of[np.isin(self._rival_of, finding.members) & (finding.cause == Cause.CLOSED)] = ABSENT
            rivals = [k for k in finding.rivals if set(self._model.end_bus[k]) != set(finding.buses)]
            if (rivals or finding.is_marginal) and finding.cause == Cause.OPENED:
                self._rival_of[[finding.subject, *rivals]] = finding.subject
            elif was[finding.subject] and self._rival_of[finding.subject] == finding.subject:
                self._rival_of[finding.subject] = ABSENT  # it was in doubt, and is now known to be open
        switched = was != self.in_service
        self.confirmed |= switched & confirmed
        return [int(k) for k in np.flatnonzero(switched)]

    def adopt(self, closed: Bools, known: Bools) -> None:
        self.closed, self.confirmed = np.where(known[:, None], closed, self.closed), self.confirmed | known

    def assess(self, noticeable: Bools, metered: Bools, learned: Bools) -> None:
        """A circuit's state is vouched for once its own current watches it, or its admittance has been learned.

        An open one is expected to close. Once that could have happened unseen, being watched again does not settle it.
        """
        unseen = ~(self.in_service | self.ambiguous | self.has_breaker | metered)[: len(noticeable)] & ~noticeable
        self.doubt(tuple(np.flatnonzero(unseen).tolist()))
        self.noticeable, self.confirmed = noticeable, self.confirmed | metered
        self.confirmed[: len(learned)] |= learned
