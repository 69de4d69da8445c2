"""What the service runs: a grid cut into areas, a monitor on each, and their results joined."""

from estimators.monitor.areas import Area, split
from estimators.monitor.merging import merge_jacobians, merge_learned
from estimators.monitor.methods import METHODS
from estimators.monitor.monitor import Monitor

__all__ = ["METHODS", "Area", "Monitor", "merge_jacobians", "merge_learned", "split"]
