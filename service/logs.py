"""Logs on standard error: a line for each event, as text or as JSON, with no secret in it."""

import json
import logging
import time
from collections.abc import Iterable
from enum import StrEnum

from service.documents.base import iso_time

HIDDEN = "***"

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class LogFormat(StrEnum):
    """The forms that a log line can take."""

    TEXT = "text"
    JSON = "json"


class Formatter(logging.Formatter):
    """A formatter of log records as text or JSON.

    What was given as `extra` becomes fields. Nothing logs a secret on purpose; `secrets` guards against slips.
    """

    def __init__(self, style: LogFormat, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._json = style is LogFormat.JSON
        self._secrets = sorted(filter(None, secrets), key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        when, level, message = iso_time(round(record.created * 1e6)), record.levelname.lower(), record.getMessage()
        fields = {name: self._hide(value) for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info or record.exc_text:  # a child process's record has only the text
            fields["traceback"] = self._hide(
                self.formatException(record.exc_info) if record.exc_info else record.exc_text
            )
        if self._json:
            head = {"time": when, "level": level, "logger": record.name, "message": self._hide(message)}
            return json.dumps(head | fields)
        traceback = f"\n{fields.pop('traceback')}" if "traceback" in fields else ""
        pairs = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
        # A device's text could otherwise forge a line, or drive the terminal.
        printable = "".join(letter if letter.isprintable() else " " for letter in str(self._hide(message)))
        return f"{when} {level:7} {printable}{pairs}{traceback}"

    def _hide(self, value: object) -> object:
        if value is None or isinstance(value, int | float):
            return value
        text = str(value)
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        return text


class RateLimit(logging.Filter):
    """A filter that lets one record through in so many seconds, for a fault that many tasks meet again and again."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds, self._next = seconds, 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + self._seconds
        return True


def configure(style: LogFormat, secrets: Iterable[str]) -> None:
    """Other libraries are heard only when they warn: httpx, for one, would log each webhook's URL."""
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(style, secrets))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("gridjac").setLevel(logging.INFO)
    logging.captureWarnings(True)
