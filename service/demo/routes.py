"""The routes that only the demo has. They reach the simulator, never the service."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from service.demo.narrator import Narrator, RowError
from service.demo.switchboard import Switchboard
from service.documents.base import Document
from service.documents.jacobian import JacobianDocument
from service.errors import UsageError


class TrueBranch(Document):
    """A simulated branch as it really is."""

    id: str
    in_service: bool
    r: float
    x: float
    b: float


class Truth(Document):
    """The simulated grid as it really is, and the estimate's error against it."""

    jacobian: JacobianDocument
    branches: list[TrueBranch]
    row_error: RowError | None


class Order(BaseModel):
    """A request to open or close a simulated branch."""

    branch: str
    closed: bool


def demo_router(switchboard: Switchboard, narrator: Narrator) -> APIRouter:
    router = APIRouter(prefix="/demo", include_in_schema=False)

    @router.get("/truth")
    async def truth() -> Truth:
        case = switchboard.physics.case
        values = case.parameters.in_service, 1 / case.parameters.series, case.parameters.charging
        return Truth(
            jacobian=JacobianDocument.of(switchboard.physics.jacobian()),
            branches=[
                TrueBranch(id=branch, in_service=closed, r=impedance.real, x=impedance.imag, b=charging)
                for branch, closed, impedance, charging in zip(case.topology.branch_ids, *(v.tolist() for v in values))
            ],
            row_error=narrator.row_error,
        )

    @router.post("/switch", status_code=204)
    async def switch(order: Order) -> None:
        try:
            switchboard.switch_by_hand(order.branch, order.closed)
        except UsageError as error:
            raise HTTPException(409, str(error)) from None

    return router
