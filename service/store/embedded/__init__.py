"""A real server in the data folder, for a service that is given no Redis."""

from service.store.embedded.server import EmbeddedServer

__all__ = ["EmbeddedServer"]
