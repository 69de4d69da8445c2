"""What follows from the Jacobian: the stability margin, the response to a change, and advice."""

from dataclasses import asdict
from typing import Self

from estimators.results import Advice
from estimators.stability.margin import Stability
from estimators.stability.response import Response
from service.documents.base import Document, Time, iso_time, numbers


class AdviceDocument(Document):
    """A hint about what would give a better estimate."""

    kind: str
    """`wiring`, `placement`, `topology` or `unwatched`. More kinds may be added."""
    message: str
    """What was found and what to do about it, in words."""
    buses: tuple[str, ...]
    """The buses that it is about."""

    @classmethod
    def of(cls, advice: Advice) -> Self:
        return cls(kind=advice.kind, message=advice.message, buses=advice.buses)


class WeakBus(Document):
    """A bus that takes part in the mode that is nearest to collapse."""

    bus: str
    """The bus's id."""
    factor: float
    """Its participation in the mode; the factors of all buses add up to 1."""


class StabilityDocument(Document):
    """The voltage stability margin. Each figure falls to zero at collapse."""

    time: Time
    """That of the Jacobian."""
    min_singular_value: float
    """The Jacobian's smallest singular value."""
    min_singular_value_stderr: float | None
    """The standard error of `min_singular_value`."""
    min_eigenvalue: float
    """The modulus of the eigenvalue nearest zero, with the sign of its real part."""
    min_eigenvalue_stderr: float | None
    """The standard error of `min_eigenvalue`."""
    weakest_buses: tuple[WeakBus, ...]
    """Those that take most part in that eigenvalue's mode, weakest first."""
    min_qv_eigenvalue: float | None
    """Of dQ/dV at constant P."""
    min_qv_eigenvalue_stderr: float | None
    """The standard error of `min_qv_eigenvalue`."""
    weakest_qv_buses: tuple[WeakBus, ...]
    """Those that take most part in the mode of `min_qv_eigenvalue`, weakest first."""
    singular: bool
    """True when some buses are cut off from the slack bus, or the grid is at collapse."""
    held_buses: tuple[str, ...]
    """Those with unobservable rows, taken not to move; with any, the figures are too hopeful."""
    notes: tuple[str, ...]
    """Reasons for caution, in words."""

    @classmethod
    def of(cls, stability: Stability, **more: object) -> Self:
        """`more` gives the fields that a subclass adds."""
        return cls.model_validate({"time": iso_time(stability.time_us), **asdict(stability), **more})


class BusResponse(Document):
    """The change of one bus's angle and voltage."""

    id: str
    """The bus's id."""
    theta: float | None
    """The change of angle, in radians."""
    vm: float | None
    """The change of voltage magnitude."""
    theta_stderr: float | None
    """The standard error of `theta`."""
    vm_stderr: float | None
    """The standard error of `vm`."""


class WhatIfDocument(Document):
    """The response of the voltages to changes of injection, to first order."""

    time: Time
    """That of the estimate which gave the answer."""
    buses: list[BusResponse]
    """How each bus's voltage would move."""
    held_buses: tuple[str, ...]
    """Those with unobservable rows, taken not to move."""
    notes: tuple[str, ...]
    """Reasons for caution, in words."""

    @classmethod
    def of(cls, response: Response) -> Self:
        columns = response.angle, response.magnitude, response.angle_stderr, response.magnitude_stderr
        buses = [
            BusResponse(id=bus, theta=theta, vm=vm, theta_stderr=theta_stderr, vm_stderr=vm_stderr)
            for bus, theta, vm, theta_stderr, vm_stderr in zip(response.buses, *map(numbers, columns))
        ]
        return cls(time=iso_time(response.time_us), buses=buses, held_buses=response.held_buses, notes=response.notes)
