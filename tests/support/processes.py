"""`gridjac serve` as a real process, and the waiting that goes with one."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import httpx

from service.documents.base import microseconds

PATIENCE = 120  # seconds; only a failing test waits so long


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def wait_until(condition, explain=str):
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {PATIENCE} s\n{explain()}"
        time.sleep(0.03)
    return value


def time_us(document, key="time"):
    return microseconds(datetime.fromisoformat(document[key]))


class Served:
    """Runs while inside `with`. Its log is JSON, from which its port is learned."""

    def __init__(self, site, *flags, env=None, **client_options):
        site = Path(site)
        self.log_file = site.with_name(f"serve-{len(list(site.parent.glob('serve-*.log')))}.log")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GRIDJAC_")}
        command = [sys.executable, "-m", "service", "serve", site, "--port", 0, "--log-format", "json", *flags]
        with self.log_file.open("wb") as log:
            self.process = subprocess.Popen(
                [str(word) for word in command], cwd=site.parent, env=inherited | (env or {}), stdout=log, stderr=log
            )
        self._client = httpx.Client(trust_env=False, timeout=PATIENCE, **{"verify": False} | client_options)
        self._url = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._client.close()

    @property
    def log(self):
        return self.log_file.read_text()

    @property
    def url(self):
        self._url = self._url or self.logged("serving ")["message"].split()[1]
        return self._url

    def records(self):
        return [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]

    def logged(self, words):
        """Waits for a record whose message has these words, and returns the latest."""
        return self.until(lambda: [record for record in self.records() if words in record["message"]])[-1]

    def areas_held(self):
        """By a worker. Waits until it has some."""
        return self.logged("estimating")["areas"]

    def until(self, condition):
        def while_alive():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_until(while_alive, lambda: self.log)

    def request(self, method, path, **options):
        return self._client.request(method, self.url + path, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def json(self, path):
        return self.get(path).raise_for_status().json()

    def alerts(self, kinds="branch_"):
        return [alert for alert in self.json("/v1/alerts")["alerts"] if alert["kind"].startswith(kinds)]

    def metric(self, name):
        lines = (line.split() for line in self.get("/metrics").text.splitlines())
        return next((float(words[-1]) for words in lines if words[0] == f"gridjac_{name}"), None)

    def jacobian_at(self, frame_us):
        """Waits until the Jacobian has reached a frame."""

        def reached():
            response = self.get("/v1/jacobian")
            return response.is_success and time_us(response.json()) >= frame_us and response.json()

        return self.until(reached)

    def not_ready(self, words):
        """Waits until /readyz fails for this reason."""
        self.until(lambda: (response := self.get("/readyz")).status_code == 503 and words in response.text)

    def subscribe(self, kinds="branch_"):
        """A list that grows by each alert that is pushed from now on."""
        heard = []
        response = self._client.send(self._client.build_request("GET", f"{self.url}/v1/alerts/stream"), stream=True)

        def listen():
            with suppress(httpx.HTTPError):
                for line in response.iter_lines():
                    if line.startswith("data:") and (alert := json.loads(line[5:]))["kind"].startswith(kinds):
                        heard.append(alert)

        threading.Thread(target=listen, daemon=True).start()
        return heard

    def workers(self):
        """The ids of its workers' processes."""
        listed = subprocess.check_output(["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], text=True).splitlines()
        rows = (line.split(maxsplit=2) for line in listed if "service.roles.worker" in line)
        return [int(pid) for pid, parent, _ in rows if int(parent) == self.process.pid]

    def freeze(self):
        """SIGKILL to its workers, once it can no longer start them again."""
        self.process.send_signal(signal.SIGSTOP)
        for worker in self.workers():
            os.kill(worker, signal.SIGKILL)

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()
