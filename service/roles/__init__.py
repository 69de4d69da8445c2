"""The running service: ingest, estimator workers and the API, in one process or apart."""

from service.roles.service import Role, Service, running

__all__ = ["Role", "Service", "running"]
