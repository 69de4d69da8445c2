"""Finds the branches of a site that lists none."""

from estimators.monitor.discovery.search import Discovery

__all__ = ["Discovery"]
