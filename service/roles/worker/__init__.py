"""The worker role: from the areas' windows to their results, alerts and checkpoints."""

from service.roles.worker.processes import run_workers
from service.roles.worker.worker import Worker

__all__ = ["Worker", "run_workers"]
