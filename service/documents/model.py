"""A case's power flow and its model-based Jacobian."""

from typing import Self

import numpy as np

from estimators.grid.admittance import admittance_matrix
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from service.documents.base import Document
from service.documents.jacobian import JacobianDocument


class SolvedBus(Document):
    id: str
    name: str | None
    type: str
    vm: float
    """Zero where the bus has no path to a slack bus."""
    va_deg: float
    p_mw: float
    """Generation less load."""
    q_mvar: float


class ModelDocument(Document):
    jacobian: JacobianDocument
    buses: list[SolvedBus]
    losses_mw: float
    """In the branches; what the shunts draw counts as load."""

    @classmethod
    def of(cls, case: Case) -> Self:
        topology, parameters, voltage = case.topology, case.parameters, solve_power_flow(case)
        power = case.base_mva * voltage * (admittance_matrix(topology, parameters) @ voltage).conj()
        buses = [
            SolvedBus(
                id=topology.bus_ids[bus],
                name=case.bus_names[bus] if case.bus_names else None,
                type=BusType(topology.bus_types[bus]).name.lower(),
                vm=abs(voltage[bus]),
                va_deg=np.angle(voltage[bus], deg=True),
                p_mw=power[bus].real,
                q_mvar=power[bus].imag,
            )
            for bus in range(topology.buses)
        ]
        return cls(
            jacobian=JacobianDocument.of(model_jacobian(topology, parameters, voltage)),
            buses=buses,
            losses_mw=power.real.sum() - case.base_mva * parameters.shunt.real @ abs(voltage) ** 2,
        )
