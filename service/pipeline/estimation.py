"""The back of the pipeline, shared by `serve` and `replay`: an area's frames in, alerts and results out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from estimators.grid.topology import Topology
from estimators.metering import Frames
from estimators.monitor import Area, Monitor, merge_jacobians, merge_learned
from estimators.results import Advice, Event, Jacobian, LearnedGrid
from service.documents.alerts import Alert
from service.site import Site


@dataclass(frozen=True, eq=False)
class AreaResult:
    """All that one area knows, on its own buses and its halo."""

    jacobians: Mapping[str, Jacobian]  # by method; one that has no estimate yet is left out
    learned: LearnedGrid | None
    advice: tuple[Advice, ...] = ()
    refits_shed: int = 0


class AreaEstimation:
    """One area's monitor, with its events turned into alerts.

    It does no I/O, and `monitor.state()` and `monitor.restore()` are its checkpoint.
    """

    def __init__(self, site: Site, area: Area, methods: Sequence[str] | None = None) -> None:
        self.area, self._base_mva = area, site.base_mva
        self._methods = methods or site.estimator.methods
        # A wrong base voltage in the site file gets advice, and must not stop the service.
        self.monitor = Monitor(area.grid, site.settings(), methods=self._methods, check_units=False)

    def update(self, frames: Frames, refit: bool = True) -> list[Alert]:
        """Takes the area's columns of the next frames, and returns the alerts that it answers for."""
        return self.alerts_of(self.monitor.update(frames, refit=refit))

    def alerts_of(self, events: Iterable[Event]) -> list[Alert]:
        """From the events of its monitor, the alerts that it answers for."""
        return [Alert.of(event, self._base_mva) for event in self.area.own(events)]

    def result(self) -> AreaResult:
        monitor = self.monitor
        jacobians = {method: jacobian for method in self._methods if (jacobian := monitor.jacobian(method))}
        return AreaResult(jacobians, monitor.learned(), tuple(self.area.advise(monitor.advice())), monitor.refits_shed)


class Estimates:
    """The whole grid's results, joined from the areas' when they are first asked for."""

    def __init__(self, topology: Topology, areas: Sequence[Area], results: Sequence[AreaResult | None]) -> None:
        self._topology, self._areas = topology, areas
        self.results = tuple(results)
        self._jacobians: dict[str, Jacobian | None] = {}

    def jacobian(self, method: str) -> Jacobian | None:
        if method not in self._jacobians:
            parts = [result.jacobians.get(method) if result else None for result in self.results]
            self._jacobians[method] = merge_jacobians(self._topology, self._areas, parts)
        return self._jacobians[method]

    @cached_property
    def learned(self) -> LearnedGrid | None:
        parts = [result.learned if result else None for result in self.results]
        return merge_learned(self._topology, self._areas, parts)

    @property
    def advice(self) -> list[Advice]:
        return list(dict.fromkeys(advice for result in self.results if result for advice in result.advice))

    @property
    def refits_shed(self) -> int:
        return sum(result.refits_shed for result in self.results if result)
