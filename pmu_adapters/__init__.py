"""Bytes and files to named phasors. Knows nothing of grids or Redis.

The names here are the public library. Every other module may change.
"""

from pmu_adapters.batch import Batch, Layout
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.errors import InputError
from pmu_adapters.files import Recording
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tally import Tally

__all__ = ["Batch", "Decoding", "InputError", "Layout", "Recording", "TableOptions", "Tally"]
