"""The command lines and health checks of docker-compose.yml, as plain processes on loopback."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.commands import Command
from tests.support.processes import PATIENCE, free_port, wait_until
from tests.support.servers import RedisServer

COMPOSE = Path(__file__).parents[2] / "docker-compose.yml"
TOKEN = "a-token-for-this-test"


def services_on_loopback(folder, redis_url, api_port):
    """With only the hosts, ports, folder and variables replaced."""
    local = {
        "redis://redis:6379": redis_url,
        "--host simulator": "--host 127.0.0.1",
        "'simulator'": "'127.0.0.1'",
        "0.0.0.0": "127.0.0.1",
        "/site/": f"{folder}/",
        "4712": str(free_port()),
        "8000": str(api_port),
    }
    text = re.sub("|".join(map(re.escape, local)), lambda match: local[match[0]], COMPOSE.read_text())
    text = re.sub(r"\$\{(\w+).*\}", lambda match: TOKEN if match[1] == "GRIDJAC_TOKEN" else '""', text)
    return yaml.safe_load(text)["services"]


def is_healthy(service):
    kind, program, *arguments = service["healthcheck"]["test"]
    assert (kind, program) == ("CMD", "python")
    environment = os.environ | {"no_proxy": "*"}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True).returncode == 0


@pytest.mark.parametrize("names", [["service"], ["ingest", "worker", "worker", "api"]], ids=["together", "apart"])
def test_the_services_become_healthy_ask_for_the_token_and_stop(tmp_path, names):
    with RedisServer(tmp_path / "redis") as redis, ExitStack() as stack:
        port = free_port()
        services = services_on_loopback(tmp_path, redis.url, port)
        client = stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=PATIENCE)
        )

        def start(name):
            words, variables = shlex.split(services[name]["command"]), services[name].get("environment", {})
            return stack.enter_context(Command(tmp_path, *words, env=os.environ | variables))

        def get(path, token=TOKEN):
            return client.get(path, headers={"Authorization": f"Bearer {token}"})

        assert not is_healthy(services["simulator"])
        simulator = start("simulator")
        simulator.prints("Serving")
        assert is_healthy(services["simulator"])
        assert not is_healthy(services[names[-1]])
        roles = [start(name) for name in names]
        for role in roles:
            role.prints("serving")
        wait_until(
            lambda: get("/readyz").is_success and is_healthy(services[names[-1]]),
            lambda: "\n".join(role.output for role in roles),
        )
        assert get("/v1/jacobian", "wrong").status_code == 401
        assert len(get("/v1/jacobian").json()["rows"]) == 22
        for process in [*roles, simulator]:
            assert process.stop(signal.SIGTERM) == 0, process.output
