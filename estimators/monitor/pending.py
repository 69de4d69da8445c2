"""Stands in for the network estimator until it is in the tree: no estimate and no events."""

import numpy as np

from estimators.stored import Stored


class NetworkEstimator(Stored):
    stored = ("in_service",)
    refits_shed = 0

    def __init__(self, grid, settings):
        self.in_service = np.ones(grid.topology.branches, dtype=bool)

    def update(self, frames, refit=True):
        return []

    def jacobian(self):
        return None

    def learned(self):
        return None

    def advice(self):
        return []
