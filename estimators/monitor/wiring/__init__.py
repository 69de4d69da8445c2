"""Notices the usual wiring mistakes from the data, and names the likely fix."""

from estimators.monitor.wiring.watch import WiringWatch

__all__ = ["WiringWatch"]
