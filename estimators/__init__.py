"""The mathematics of gridjac: arrays in and arrays out.

The names here, and those in `__all__` of `estimators.batch`, `.design`, `.stability` and `.state`, are the public
library. Every other module may change.
"""

from estimators.errors import EstimationError, FramesError, ShapeError, TimeOrderError, UnitError
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case, Generators
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower import read_matpower
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import PowerFlow, solve_power_flow
from estimators.grid.topology import BusType, Topology
from estimators.interface import Estimator, Settings
from estimators.metering import ABSENT, Frames, MeteredGrid, Tie
from estimators.monitor import Monitor
from estimators.results import Advice, Event, EventKind, Jacobian, LearnedGrid, RowReason, RowStatus

__all__ = [
    "ABSENT",
    "Advice",
    "BusType",
    "Case",
    "EstimationError",
    "Estimator",
    "Event",
    "EventKind",
    "Frames",
    "FramesError",
    "Generators",
    "Jacobian",
    "LearnedGrid",
    "MeteredGrid",
    "Monitor",
    "Parameters",
    "PowerFlow",
    "RowReason",
    "RowStatus",
    "Settings",
    "ShapeError",
    "Tie",
    "TimeOrderError",
    "Topology",
    "UnitError",
    "builtin_case",
    "model_jacobian",
    "read_matpower",
    "solve_power_flow",
]
