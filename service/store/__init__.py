"""All that the service keeps in Redis, and the server that it starts when it is given none."""

from service.store.alerts import AlertLog
from service.store.connection import Connection, StoreError
from service.store.deliveries import DeliveryLog
from service.store.site_store import Store

__all__ = ["AlertLog", "Connection", "DeliveryLog", "Store", "StoreError"]
