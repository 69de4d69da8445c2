"""The CASE of a command or a site file."""

from service.cases.formats import is_case, refuse_case
from service.cases.loading import CASE_HELP, load_case, load_case_in_volts, warn_of_assumed_kv

__all__ = ["CASE_HELP", "is_case", "load_case", "load_case_in_volts", "refuse_case", "warn_of_assumed_kv"]
