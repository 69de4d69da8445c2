"""From a wall clock's times to UTC."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Floats
from pmu_adapters.tables.timing.stamps import EPOCH, SECOND_US


def to_utc(local_us: Floats, timezone: str) -> Floats:
    if timezone == "UTC":
        return local_us
    minutes, of_row = np.unique(np.nan_to_num(local_us) // (60 * SECOND_US), return_inverse=True)
    offsets_us: Floats = np.array([_offset_us(minute, ZoneInfo(timezone)) for minute in minutes.tolist()])
    return local_us - offsets_us[of_row]


def _offset_us(minute: float, zone: ZoneInfo) -> float:
    moment = EPOCH + timedelta(minutes=minute)
    earlier, later = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    if earlier != later:
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M} falls in a change of the clocks in {zone.key}, so it is not one instant; "
            "export the times in UTC, or with their offsets"
        )
    return earlier.total_seconds() * SECOND_US
