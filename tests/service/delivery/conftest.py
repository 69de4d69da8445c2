import pytest

from service.delivery import dispatcher
from tests.support.api import Loop
from tests.support.processes import free_port
from tests.support.receivers import http_receiver


@pytest.fixture
def receiver():
    with http_receiver() as server:
        yield server


@pytest.fixture(scope="session")
def loop(tmp_path_factory):
    with Loop(tmp_path_factory.mktemp("redis")) as loop:
        yield loop


@pytest.fixture
def log(loop, monkeypatch):
    monkeypatch.setattr(dispatcher, "FIRST_RETRY_SECONDS", 0.01)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")  # which a webhook on loopback must go round
    monkeypatch.setenv("no_proxy", "")
    return loop.empty_log()
