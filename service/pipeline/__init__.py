"""What `serve` and `replay` share: from the sources' batches to aligned frames, and from those to results."""

from service.pipeline.estimation import AreaEstimation, AreaResult, Estimates
from service.pipeline.intake import POSTED, Intake

__all__ = ["POSTED", "AreaEstimation", "AreaResult", "Estimates", "Intake"]
