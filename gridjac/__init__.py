"""The power flow Jacobian and topology alerts from PMU data.

    run = gridjac.replay("site.toml", "phasors.csv")
    run.plot("P:4", "theta:5")

`replay` reads recordings, and `Client` asks a running service. `estimators` works on plain arrays.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridjac.errors import GridjacError

if TYPE_CHECKING:
    from gridjac.client import Client, ServiceError
    from service.documents.alerts import Alert, AlertKind
    from service.replay.series import Replay, replay

__all__ = ["Alert", "AlertKind", "Client", "GridjacError", "Replay", "ServiceError", "replay"]

# Each is imported when it is first used, since the packages below import `gridjac.errors` and so run this file.
_HOMES = {
    "Alert": "service.documents.alerts",
    "AlertKind": "service.documents.alerts",
    "Client": "gridjac.client",
    "Replay": "service.replay.series",
    "ServiceError": "gridjac.client",
    "replay": "service.replay.series",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("gridjac")
        if name not in _HOMES:
            raise AttributeError(f"module 'gridjac' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__():
        return [*__all__, "__version__"]
