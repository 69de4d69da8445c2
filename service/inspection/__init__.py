"""What a device or a recording holds, and how clean it is."""

from service.inspection.report import Inspection, combined
from service.inspection.survey import Survey
from service.inspection.text import describe

__all__ = ["Inspection", "Survey", "combined", "describe"]
