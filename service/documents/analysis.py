"""What follows from the Jacobian: the stability margin, the response to a change, and advice."""

from dataclasses import asdict
from typing import Self

from estimators.results import Advice
from estimators.stability.margin import Stability
from estimators.stability.response import Response
from service.documents.base import Document, Time, iso_time, numbers


class AdviceDocument(Document):
    kind: str
    """`wiring`, `placement` or `topology`."""
    message: str
    buses: tuple[str, ...]

    @classmethod
    def of(cls, advice: Advice) -> Self:
        return cls(kind=advice.kind, message=advice.message, buses=advice.buses)


class WeakBus(Document):
    bus: str
    factor: float
    """Its participation in the mode; the factors of all buses add up to 1."""


class StabilityDocument(Document):
    """Each figure falls to zero at collapse."""

    time: Time
    min_singular_value: float
    min_singular_value_stderr: float | None
    min_eigenvalue: float
    min_eigenvalue_stderr: float | None
    weakest_buses: tuple[WeakBus, ...]
    min_qv_eigenvalue: float | None
    """Of dQ/dV at constant P."""
    min_qv_eigenvalue_stderr: float | None
    weakest_qv_buses: tuple[WeakBus, ...]
    singular: bool
    held_buses: tuple[str, ...]
    """Those with unobservable rows, taken not to move; with any, the figures are too hopeful."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, stability: Stability, **more: object) -> Self:
        """`more` gives the fields that a subclass adds."""
        return cls.model_validate({"time": iso_time(stability.time_us), **asdict(stability), **more})


class BusResponse(Document):
    id: str
    theta: float | None
    """The change of angle, in radians."""
    vm: float | None
    """The change of voltage magnitude."""
    theta_stderr: float | None
    vm_stderr: float | None


class WhatIfDocument(Document):
    time: Time
    buses: list[BusResponse]
    held_buses: tuple[str, ...]
    """Those with unobservable rows, taken not to move."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, response: Response) -> Self:
        columns = response.angle, response.magnitude, response.angle_stderr, response.magnitude_stderr
        buses = [
            BusResponse(id=bus, theta=theta, vm=vm, theta_stderr=theta_stderr, vm_stderr=vm_stderr)
            for bus, theta, vm, theta_stderr, vm_stderr in zip(response.buses, *map(numbers, columns))
        ]
        return cls(time=iso_time(response.time_us), buses=buses, held_buses=response.held_buses, notes=response.notes)
