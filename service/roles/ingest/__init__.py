"""The ingest role: from the sources' sockets to the areas' windows."""

from service.roles.ingest.ingest import run_ingest

__all__ = ["run_ingest"]
