"""The recursive row methods of Chen et al.: `wls` and `wtls`."""

from estimators.rows.estimator import ROW_METHODS, RowEstimator

__all__ = ["ROW_METHODS", "RowEstimator"]
