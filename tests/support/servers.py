"""Real Redis servers on loopback."""

import asyncio
import ssl
import subprocess
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from functools import partial

import redis
from anyio.from_thread import start_blocking_portal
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


@contextmanager
def tls_tunnel(port, certificate_file, key_file):
    """A port that speaks TLS in front of a plain one, since the embedded server is built without it."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate_file, key_file)

    async def join(reader, writer):
        with suppress(OSError), closing(writer):
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(_copy(reader, inner_writer), _copy(inner_reader, writer))

    with start_blocking_portal() as portal:
        server = portal.call(partial(asyncio.start_server, join, "127.0.0.1", 0, ssl=context))
        with portal.wrap_async_context_manager(server):
            yield server.sockets[0].getsockname()[1]


class SentinelServer(RedisServer):
    """Watches one master, as `grid`."""

    def __init__(self, folder, master, password):
        folder.mkdir()
        self.port = free_port()
        self.client = redis.Redis("127.0.0.1", self.port, password=password, retry=Retry(NoBackoff(), 1))
        lines = ["bind 127.0.0.1", f"port {self.port}", f"dir {folder}", "logfile log", f"requirepass {password}"]
        lines += [f"sentinel monitor grid 127.0.0.1 {master.port} 1", "sentinel down-after-milliseconds grid 500"]
        (folder / "sentinel.conf").write_text("\n".join(lines))
        self._command = [server_binary(), folder / "sentinel.conf", "--sentinel"]


@asynccontextmanager
async def moving_address(ports):
    """A port whose new connections lead to `ports[0]`, as a name does that follows the master."""

    async def join(reader, writer):
        with suppress(OSError), closing(writer):
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", ports[0])
            await asyncio.gather(_copy(reader, inner_writer), _copy(inner_reader, writer))

    async with await asyncio.start_server(join, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


async def _copy(reader, writer):
    with suppress(OSError), closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
