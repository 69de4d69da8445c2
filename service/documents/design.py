"""Advised set points, and a simulated experiment. A variance is that of g plus that of b, in per unit squared."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from estimators.design import Design, DesignStep, Experiment, LineEstimate
from estimators.grid.topology import BusType
from service.documents.base import Document, number


class Dispatch(Document):
    """The generation and the voltage at one bus."""

    p_mw: float
    q_mvar: float
    vm: float


class AdvisedBus(Document):
    """All the units at one bus. Set P and V, and Q follows. At the slack bus, P follows too."""

    bus: str
    slack: bool
    present: Dispatch
    advised: Dispatch


class BranchVariance(Document):
    """One branch's variance, now and after the advised measurement."""

    id: str
    variance_now: float
    variance_after: float


class DesignDocument(Document):
    """The advised set points, and what measuring at them would teach."""

    set_points: list[AdvisedBus]
    variance_now: float
    variance_after: float
    variance_removed: float
    variance_removed_unmoved: float
    """By a snapshot at the present set points instead."""
    branches: list[BranchVariance]

    @classmethod
    def of(cls, experiment: Experiment, lines: LineEstimate, design: Design) -> Self:
        case, present = experiment.case, experiment.operate(lines.series, experiment.present)
        slack = case.topology.bus_types == BusType.SLACK

        def dispatch(power: complex, magnitude: float) -> Dispatch:
            return Dispatch(p_mw=case.base_mva * power.real, q_mvar=case.base_mva * power.imag, vm=magnitude)

        return cls(
            set_points=[
                AdvisedBus(
                    bus=case.topology.bus_ids[bus],
                    slack=slack[bus].item(),
                    present=dispatch(present.generation[bus], present.magnitude[bus]),
                    advised=dispatch(design.generation[bus], design.magnitude[bus]),
                )
                for bus in np.union1d(experiment.buses, np.flatnonzero(slack))
            ],
            variance_now=design.variance_now,
            variance_after=design.variance_after,
            variance_removed=design.variance_now - design.variance_after,
            variance_removed_unmoved=design.variance_now - design.variance_unmoved,
            branches=[
                BranchVariance(id=branch, variance_now=now, variance_after=after)
                for branch, now, after, counts in zip(
                    case.topology.branch_ids, lines.variance, design.lines_after, experiment.lines
                )
                if counts
            ],
        )


class Snapshot(Document):
    """One step of a simulated experiment."""

    variance: float
    g_error: float | None
    """The mean relative error; null if no branch has a conductance."""
    b_error: float | None
    p_mw: list[float]
    """At each of the simulation's `buses`."""
    q_mvar: list[float]


class SimulatedDesign(Document):
    """A simulated experiment, with designed set points beside constant ones."""

    buses: list[str]
    designed: list[Snapshot]
    constant: list[Snapshot]
    """With the first design held throughout."""

    @classmethod
    def of(cls, experiment: Experiment, designed: Sequence[DesignStep], constant: Sequence[DesignStep]) -> Self:
        def snapshot(step: DesignStep) -> Snapshot:
            power = experiment.case.base_mva * step.generation
            return Snapshot(
                variance=step.variance,
                g_error=number(step.g_error),
                b_error=number(step.b_error),
                p_mw=power.real.tolist(),
                q_mvar=power.imag.tolist(),
            )

        return cls(
            buses=[experiment.case.topology.bus_ids[bus] for bus in experiment.buses],
            designed=list(map(snapshot, designed)),
            constant=list(map(snapshot, constant)),
        )
