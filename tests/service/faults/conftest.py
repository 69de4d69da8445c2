import pytest
import redis

from service.store.embedded.server import SOCKET


@pytest.fixture
def embedded(tmp_path, monkeypatch):
    """A client of the server that a service in `tmp_path` starts."""
    monkeypatch.chdir(tmp_path)  # the socket's whole path may be too long
    with redis.Redis(unix_socket_path=f"gridjac-data/{SOCKET}", retry=None) as client:
        yield client
