"""The default estimator: weighted total least squares on the phasors, with its detector. See docs/methods.md."""

from estimators.network.estimator import NetworkEstimator
from estimators.network.reporting.placement import placement_advice

__all__ = ["NetworkEstimator", "placement_advice"]
