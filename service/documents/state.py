"""The estimated bus voltages, and what the tests for bad data made of the measurements."""

from dataclasses import asdict
from typing import Self

import numpy as np

from estimators.state import StateEstimate
from service.documents.base import Document, numbers


class BusState(Document):
    """One bus's estimated voltage. All four figures are null where the bus is unobservable."""

    id: str
    """The bus's id."""
    vm: float | None
    """The voltage's magnitude."""
    va_deg: float | None
    """The voltage's angle against the slack bus, in degrees."""
    vm_stderr: float | None
    """The standard error of `vm`."""
    va_deg_stderr: float | None
    """The standard error of `va_deg`."""


class Suspect(Document):
    """A measurement that fails the test for bad data."""

    name: str
    """The measurement, which is named after its channel."""
    normalised_residual: float
    """Its residual, in standard deviations of that residual."""
    removed: bool
    """False where the estimate still rests on it, as when it cannot be told from another."""


class StateDocument(Document):
    """The estimated bus voltages, and the results of the tests for bad data."""

    buses: list[BusState]
    """Every bus, in the site file's order."""
    unobservable: tuple[str, ...]
    """The buses whose voltage nothing determines."""
    consistent: bool
    """Whether the measurements that were used pass the chi-square and the normalised residual tests."""
    chi_square: float
    """The sum of the squared residuals, each over its variance."""
    chi_square_limit: float
    """The largest `chi_square` that passes the test."""
    degrees_of_freedom: int
    """Measurements less unknowns; 0 when nothing tests the voltages."""
    bad_data: tuple[Suspect, ...]
    """The measurements that fail the normalised residual test."""
    iterations: int
    """The steps that the solution took."""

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
