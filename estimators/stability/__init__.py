"""What the Jacobian is for: how near the grid is to collapse, and how it would answer a change of injections."""

from estimators.stability.margin import Participation, Stability, stability
from estimators.stability.response import Response, what_if

__all__ = ["Participation", "Response", "Stability", "stability", "what_if"]
