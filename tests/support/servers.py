"""Real Redis servers on loopback."""

import subprocess
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.store import Connection
from service.store.embedded import EmbeddedServer
from service.store.embedded.server import server_binary
from tests.support.processes import free_port, wait_until

SLOTS = 16384


@asynccontextmanager
async def scratch_connection(folder):
    """To an embedded server in a folder."""
    async with EmbeddedServer(folder) as server:
        connection = await Connection.open(server.url)
        try:
            yield connection
        finally:
            await connection.close()


class RedisServer:
    """Runs while inside `with`, and keeps its data from `kill` to `start`."""

    def __init__(self, folder, *settings, password=None):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis("127.0.0.1", self.port, password=password, retry=Retry(NoBackoff(), 1))
        words = ["--bind", "127.0.0.1", "--port", self.port, "--dir", folder, "--logfile", "log", "--save", ""]
        words += ["--appendonly", "yes", "--appendfsync", "no", "--requirepass", password or "", *settings]
        self._command = [str(word) for word in (server_binary(), *words)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()

    def start(self):
        self.process = subprocess.Popen(self._command)
        wait_until(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None
        with suppress(redis.ConnectionError):
            return self.client.ping()


@contextmanager
def cluster(folder, size=3):
    """Its nodes, each with an equal share of the slots."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(size)]
        nodes = [
            stack.enter_context(RedisServer(folder / f"node{bus}", "--cluster-enabled", "yes", "--cluster-port", bus))
            for bus in buses
        ]
        for number, node in enumerate(nodes):
            node.client.cluster("ADDSLOTSRANGE", number * SLOTS // size, (number + 1) * SLOTS // size - 1)
            for other, bus in zip(nodes[:number], buses):
                node.client.cluster("MEET", "127.0.0.1", other.port, bus)
        wait_until(lambda: all(node.client.cluster("INFO")["cluster_state"] == "ok" for node in nodes))
        yield nodes


def certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    files = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", files[0], "-keyout", files[1]]
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    return files
