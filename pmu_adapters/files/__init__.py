"""Opens recordings of any kind as streams of batches."""

from pmu_adapters.files.reader import Reader
from pmu_adapters.files.recording import Recording
from pmu_adapters.files.together import open_together

__all__ = ["Reader", "Recording", "open_together"]
