"""The HTTP API. See docs/api.md."""

from service.api.app import create_app, end_streams
from service.api.backend import Backend, Snapshot
from service.api.browsers import BrowserPolicy
from service.api.guard import Tokens

__all__ = ["Backend", "BrowserPolicy", "Snapshot", "Tokens", "create_app", "end_streams"]
