"""Many sources' frames, joined by timestamp into one stream that moves forward unless they all jump. No I/O."""

from pmu_adapters.alignment.aligner import Aligner
from pmu_adapters.alignment.buffer import Outage, SourceBuffer
from pmu_adapters.alignment.columns import Aligned
from pmu_adapters.alignment.jumps import Jump

__all__ = ["Aligned", "Aligner", "Jump", "Outage", "SourceBuffer"]
