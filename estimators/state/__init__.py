"""State estimation by Newton-Raphson weighted least squares, after Nor et al."""

from estimators.state.bad_data import BadMeasurement
from estimators.state.estimate import StateEstimate, estimate_state
from estimators.state.live import live_state
from estimators.state.measurements import Measurements, Quantity

__all__ = ["BadMeasurement", "Measurements", "Quantity", "StateEstimate", "estimate_state", "live_state"]
