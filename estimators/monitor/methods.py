"""The one table of the recursive methods. The site file, the routes and the commands take their choices from it."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from estimators.arrays import Bools
from estimators.interface import Estimator, Settings
from estimators.metering import MeteredGrid
from estimators.rows import ROW_METHODS, RowEstimator


class Follower(Estimator, Protocol):
    """An estimator that runs beside the network estimator, and is told of the changes which that one finds."""

    def restart(self, buses: list[int], in_service: Bools) -> None:
        """The grid has changed at these buses, by position. `in_service` is (branches,), as they now stand."""


NETWORK = "network"  # always runs, since it is the detector
FOLLOWERS: dict[str, Callable[[MeteredGrid, Settings], Follower]] = {
    **{method: partial(RowEstimator, method=method) for method in ROW_METHODS},
}
METHODS = (NETWORK, *FOLLOWERS)
