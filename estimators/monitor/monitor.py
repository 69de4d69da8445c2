"""All that runs on one area."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import State
from estimators.errors import EstimationError
from estimators.interface import Estimator, Settings
from estimators.metering import Frames, MeteredGrid
from estimators.monitor.discovery import Discovery
from estimators.monitor.methods import FOLLOWERS, METHODS, NETWORK
from estimators.monitor.runs import TICK, cut
from estimators.monitor.tracker import Tracker
from estimators.monitor.wiring import WiringWatch
from estimators.results import Advice, Event, Jacobian, LearnedGrid
from estimators.stored import Stored, below


class Monitor:
    """All that runs on one grid or area.

    Estimates the Jacobian by each of `methods`, raises events, and checks the breakers and the wiring.

    The methods are "network", "wls" and "wtls". The network estimator always runs, since it is the detector. With no
    branches in `grid`, the topology is first discovered. A monitor is an `Estimator` whose Jacobian is by the first
    of its methods. With `check_units=False`, voltages far from 1 per unit get advice in place of a UnitError.
    """

    def __init__(
        self,
        grid: MeteredGrid,
        settings: Settings | None = None,
        *,
        methods: Sequence[str] = (NETWORK,),
        check_units: bool = True,
    ) -> None:
        if not methods or not set(methods) <= set(METHODS):
            raise EstimationError(f"the methods should be among {', '.join(METHODS)}, not {list(methods)}")
        self._grid, self._topology = grid, grid.topology
        self._settings = settings or Settings()
        self._methods, self._check_units = tuple(methods), check_units
        self._wiring = WiringWatch(grid)
        self._discovery = None if grid.topology.branches else Discovery(grid)
        self._tracker = self._tracker_of(grid)

    @property
    def refits_shed(self) -> int:
        """How many refits were left out because of `refit=False`."""
        return self._tracker.network.refits_shed if self._tracker else 0

    def update(self, frames: Frames, *, refit: bool = True) -> list[Event]:
        """Takes the next frames and returns the events decided on them. `refit=False` saves time under overload."""
        self._grid.check(frames, units=self._check_units)
        self._wiring.update(frames)
        if not self._discovery:
            return self._track(frames, refit)
        events = []
        for run in cut(frames, self._discovery.frames, TICK):
            events += self._track(run, refit)
            if self._discovery.update(run):
                self._tracker = self._tracker_of(self._discovery.grid())
                self._track(self._discovery.release(), refit=True)  # their events are old news
        return events

    def jacobian(self, method: str | None = None) -> Jacobian | None:
        """The estimate as it stands, or None before there is one."""
        method = method or self._methods[0]
        if method not in (NETWORK, *self._methods):
            raise EstimationError(f"the method {method!r} is not running; there is {', '.join(self._methods)}")
        if not self._tracker:
            return self._nothing_decided(method)
        estimate = (self._tracker.network if method == NETWORK else self._tracker.rows[method]).jacobian()
        if estimate and method != NETWORK:
            estimate = replace(estimate, demotion=self._tracker.network.demotion()[self._topology.row_buses])
        if not estimate or not self._discovery:
            return estimate
        keep = self._discovery.decided[self._topology.row_buses[estimate.row]]
        return replace(
            estimate,
            row=estimate.row[keep],
            column=estimate.column[keep],
            value=estimate.value[keep],
            stderr=estimate.stderr[keep],
        )

    def learned(self) -> LearnedGrid | None:
        """The branches' parameters and which are in service, or None before there is an estimate."""
        return self._tracker.network.learned() if self._tracker else None

    def advice(self) -> list[Advice]:
        """On the wiring, and on the undecided topology or else on where a further PMU should go."""
        adviser = self._discovery or (self._tracker and self._tracker.network)
        advice = [*self._wiring.advice()]
        for one in adviser.advice() if adviser else ():  # one mistake shows in several ways; the first has its fix
            if one.kind != "wiring" or set(one.buses) - {bus for told in advice for bus in told.buses}:
                advice.append(one)
        return advice

    def state(self) -> State:
        """Named arrays that hold all that `restore` needs. Their names and shapes may change between versions."""
        return {f"{name}/{key}": array for name, part in self._parts().items() for key, array in part.state().items()}

    def restore(self, state: State) -> None:
        """Goes on from a monitor of the same grid. A row method that it did not run starts afresh."""
        saved: dict[str, State] = {}
        for path, array in state.items():
            name, _, key = path.partition("/")
            saved.setdefault(name, {})[key] = array
        if self._discovery:
            self._discovery.restore(saved["discovery"])
            self._tracker = self._tracker_of(self._discovery.grid())
        for name, part in self._parts().items():
            if name in saved or name not in FOLLOWERS:
                part.restore(saved[name])

    def adopt(self, state: State) -> None:
        """Before the first frame, keeps what a monitor of an earlier form of this site had learned, branch by branch.

        It may be given the `state` of several monitors in turn. Go on with the frames that follow those states.
        """
        if self._tracker:
            self._tracker.network.adopt(below(state, f"{NETWORK}/"))

    def _parts(self) -> dict[str, Stored | Estimator]:
        parts: dict[str, Stored | Estimator] = {"wiring": self._wiring}
        if self._discovery:
            parts["discovery"] = self._discovery
        if self._tracker:
            parts |= {"tracker": self._tracker, NETWORK: self._tracker.network, **self._tracker.rows}
        return parts

    def _tracker_of(self, grid: MeteredGrid) -> Tracker | None:
        row_methods = [method for method in self._methods if method != NETWORK]
        return Tracker(grid, self._settings, row_methods) if grid.topology.branches else None

    def _track(self, frames: Frames, refit: bool) -> list[Event]:
        return self._tracker.update(frames, refit) if self._tracker else []

    def _nothing_decided(self, method: str) -> Jacobian | None:
        if not self._discovery or self._discovery.frames < TICK:
            return None
        nowhere, nothing = np.zeros(0, dtype=int), np.zeros(0)
        labels = self._topology.row_labels, self._topology.column_labels
        return Jacobian(self._discovery.time_us, method, *labels, nowhere, nowhere, nothing, nothing)
