"""A case's power flow and its model-based Jacobian."""

from typing import Self

import numpy as np

from estimators.grid.admittance import admittance_matrix
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from service.documents.base import Document, number
from service.documents.jacobian import JacobianDocument


class SolvedBus(Document):
    """One bus in a solved power flow."""

    id: str
    name: str | None
    type: str
    vm: float
    """Zero where the bus has no path to a slack bus."""
    va_deg: float
    p_mw: float
    """Generation less load."""
    q_mvar: float
    base_kv: float | None
    """Null where the model gives none."""
    latitude: float | None
    longitude: float | None


class ModelBranch(Document):
    """One branch of a case."""

    id: str
    buses: tuple[str, str]
    circuit: str | None
    in_service: bool


class ModelDocument(Document):
    """A case's power flow and its Jacobian."""

    jacobian: JacobianDocument
    buses: list[SolvedBus]
    losses_mw: float
    """In the branches; what the shunts draw counts as load."""
    branches: list[ModelBranch]
    notes: list[str]
    """What was left out of the model, or changed."""

    @classmethod
    def of(cls, case: Case) -> Self:
        topology, parameters, voltage = case.topology, case.parameters, solve_power_flow(case)
        power = case.base_mva * voltage * (admittance_matrix(topology, parameters) @ voltage).conj()
        assumed = set(case.assumed_kv)
        places = np.full((topology.buses, 2), np.nan) if case.coordinates is None else case.coordinates
        buses = [
            SolvedBus(
                id=topology.bus_ids[bus],
                name=case.bus_names[bus] or None if case.bus_names else None,
                type=BusType(topology.bus_types[bus]).name.lower(),
                vm=abs(voltage[bus]),
                va_deg=np.angle(voltage[bus], deg=True),
                p_mw=power[bus].real,
                q_mvar=power[bus].imag,
                base_kv=None if topology.bus_ids[bus] in assumed else case.base_kv[bus],
                latitude=number(places[bus, 0]),
                longitude=number(places[bus, 1]),
            )
            for bus in range(topology.buses)
        ]
        return cls(
            jacobian=JacobianDocument.of(model_jacobian(topology, parameters, voltage)),
            buses=buses,
            losses_mw=power.real.sum() - case.base_mva * parameters.shunt.real @ abs(voltage) ** 2,
            branches=[
                ModelBranch(
                    id=topology.branch_ids[branch],
                    buses=(topology.bus_ids[start], topology.bus_ids[end]),
                    circuit=case.circuit_ids[branch] or None if case.circuit_ids else None,
                    in_service=bool(parameters.in_service[branch]),
                )
                for branch, (start, end) in enumerate(topology.ends)
            ],
            notes=list(case.notes),
        )
