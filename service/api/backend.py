"""All that the API asks of the rest of the service."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from estimators.metering import Frames
from estimators.monitor import Area
from pmu_adapters.batch import Batch
from service.documents.sources import SourceHealth
from service.pipeline import AreaResult
from service.store.alerts import AlertLog
from service.store.deliveries import DeliveryLog
from service.store.history import History
from service.store.margins import MarginLog


@dataclass(frozen=True)
class Snapshot:
    """The areas' newest results and the window's newest frame, as read at one moment."""

    results: Sequence[AreaResult | None]  # one for each area: the same object for as long as it has not changed
    newest_us: int | None = None  # the time of the newest frame in the window
    arrived_at: float | None = None  # when that frame was taken in, in Unix seconds by the host's clock


class Backend(Protocol):
    """What the API needs from the store. Every coroutine may raise StoreError, which the API answers with 503."""

    @property
    def areas(self) -> Sequence[Area]: ...

    @property
    def alerts(self) -> AlertLog: ...

    @property
    def deliveries(self) -> DeliveryLog: ...

    @property
    def margins(self) -> MarginLog: ...

    @property
    def history(self) -> History: ...

    async def snapshot(self) -> Snapshot:
        """Asked at most twenty times a second."""

    async def frames(self, count: int) -> Frames:
        """The window's newest frames, on the whole grid's columns; fewer if it holds fewer."""

    async def sources(self) -> Sequence[SourceHealth]: ...

    async def problems(self) -> Sequence[str]:
        """Why the service is not doing its job, such as a role that is not running or a channel that is not sent."""

    async def figures(self) -> Mapping[str, float]:
        """Metrics by name, without the prefix `gridjac_`. A name that ends in `_total` is a counter."""

    def figures_at_hand(self) -> Mapping[str, float]:
        """Those of the figures that can be given while the store is away."""

    async def post(self, batch: Batch) -> None:
        """Hands frames to the intake, as the source POSTED."""
