"""What a device or a recording holds, and how clean it is."""

from service.commands.inspection.report import Inspection, combined
from service.commands.inspection.survey import Survey
from service.commands.inspection.text import describe

__all__ = ["Inspection", "Survey", "combined", "describe"]
