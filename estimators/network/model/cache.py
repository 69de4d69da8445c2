"""The last few results of some costly work."""

from collections.abc import Callable
from typing import Generic, TypeVar

KEPT = 3  # for the anchor, for now, and for one channel that comes and goes

Made = TypeVar("Made")


class Cache(Generic[Made]):
    def __init__(self) -> None:
        self._kept: dict[bytes, Made] = {}

    def get(self, key: bytes, make: Callable[[], Made]) -> Made:
        self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def __getstate__(self) -> dict[str, object]:
        return {"_kept": {}}  # a copy can work them out again
