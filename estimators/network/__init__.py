"""The default estimator: one measurement model, fitted and audited. See docs/methods.md."""

from estimators.network.estimator import NetworkEstimator
from estimators.network.reporting.placement import placement_advice

__all__ = ["NetworkEstimator", "placement_advice"]
