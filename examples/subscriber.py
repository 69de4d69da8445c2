"""Prints a running service's alerts as they happen, and misses none when the connection breaks.

    python examples/subscriber.py [URL] [ID]

With an alert's ID it starts after that alert, and with 0 from the first. A token is taken from $GRIDJAC_READ_TOKEN.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

import httpx

SILENCE_SECONDS = 45  # the service sends a comment every 15 s, so a longer silence is a dead connection


def alerts(url: str, last_id: str = "", token: str = "") -> Iterator[dict[str, Any]]:
    while True:
        headers = {"Last-Event-ID": last_id} | ({"Authorization": f"Bearer {token}"} if token else {})
        try:
            with httpx.stream("GET", f"{url}/v1/alerts/stream", headers=headers, timeout=SILENCE_SECONDS) as response:
                if response.status_code in (401, 404):
                    sys.exit(f"{url} answered {response.status_code} {response.reason_phrase}")
                event: dict[str, str] = {}
                for line in response.raise_for_status().iter_lines():
                    field, _, value = line.partition(": ")
                    event[field] = value
                    if not line:  # an event counts only once it is whole
                        if "data" in event:
                            yield json.loads(event["data"])
                        last_id, event = event.get("id", last_id), {}
        except httpx.HTTPError as error:
            print(f"reconnecting: {error}", file=sys.stderr)
        time.sleep(1)


def main(url: str = "http://127.0.0.1:8000", last_id: str = "") -> None:
    for alert in alerts(url.rstrip("/"), last_id, os.environ.get("GRIDJAC_READ_TOKEN", "")):
        print(alert["time"], alert["kind"], alert["message"], flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
