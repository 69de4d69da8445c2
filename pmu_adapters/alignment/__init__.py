"""Many sources' frames, joined by timestamp into one stream that only ever moves forward. No I/O."""

from pmu_adapters.alignment.aligner import Aligner
from pmu_adapters.alignment.columns import Aligned
from pmu_adapters.alignment.lane import Lane, Outage

__all__ = ["Aligned", "Aligner", "Lane", "Outage"]
