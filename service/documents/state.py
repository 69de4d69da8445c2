"""The estimated bus voltages, and what the tests for bad data made of the measurements."""

from dataclasses import asdict
from typing import Self

import numpy as np

from estimators.state import StateEstimate
from service.documents.base import Document, numbers


class BusState(Document):
    """All four figures are null where the bus is unobservable."""

    id: str
    vm: float | None
    va_deg: float | None
    vm_stderr: float | None
    va_deg_stderr: float | None


class Suspect(Document):
    name: str
    normalised_residual: float
    removed: bool
    """False where the estimate still rests on it, as when it cannot be told from another."""


class StateDocument(Document):
    buses: list[BusState]
    unobservable: tuple[str, ...]
    consistent: bool
    """Whether the measurements that were used pass the chi-square and the normalised residual tests."""
    chi_square: float
    chi_square_limit: float
    degrees_of_freedom: int
    bad_data: tuple[Suspect, ...]
    iterations: int

    @classmethod
    def of(cls, estimate: StateEstimate, **more: object) -> Self:
        """`more` gives the fields that a subclass adds."""
        polar = abs(estimate.voltage), np.angle(estimate.voltage, deg=True)
        columns = map(numbers, (*polar, estimate.magnitude_stderr, np.rad2deg(estimate.angle_stderr)))
        return cls(
            buses=[
                BusState(id=bus, vm=vm, va_deg=va_deg, vm_stderr=vm_stderr, va_deg_stderr=va_deg_stderr)
                for bus, vm, va_deg, vm_stderr, va_deg_stderr in zip(estimate.bus_ids, *columns)
            ],
            unobservable=estimate.unobservable,
            consistent=estimate.consistent,
            chi_square=estimate.chi_square,
            chi_square_limit=estimate.chi_square_limit,
            degrees_of_freedom=estimate.degrees_of_freedom,
            bad_data=tuple(Suspect.model_validate(asdict(bad)) for bad in estimate.bad_data),
            iterations=estimate.iterations,
            **more,
        )
