"""From the sources' batches to aligned frames in per unit, and from recordings to a report."""

from service.pipeline.intake import POSTED, Intake

__all__ = ["POSTED", "Intake"]
