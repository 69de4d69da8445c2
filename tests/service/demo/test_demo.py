import os
import signal
import socket

import httpx

from tests.support.commands import Command
from tests.support.processes import PATIENCE


def test_the_demo_learns_finds_its_own_trip_obeys_the_user_and_leaves_nothing(tmp_path):
    with Command(tmp_path, "demo", "--port", 0, env=os.environ | {"TMPDIR": str(tmp_path)}) as demo:
        with httpx.Client(base_url=demo.prints(r"http://\S+")[0], trust_env=False, timeout=PATIENCE) as client:
            good, median, worst = demo.prints(r"(\d+) of 22 rows good.*median ([\d.]+)%, worst ([\d.]+)%").groups()
            assert int(good) >= 15 and float(median) < 1 and float(worst) < 5
            assert sum(bus["metered"] for bus in client.get("v1/site").json()["buses"]) == 7
            branch = demo.prints(r"trips (\w+),")[1]
            assert float(demo.prints(rf"(?s)branch_opened[^\n]*{branch}\b.*?worst ([\d.]+)%")[1]) < 5
            client.post("demo/switch", json={"branch": branch, "closed": True}).raise_for_status()
            demo.prints(rf"branch_closed.*{branch}\b")
            refusal = client.post("demo/switch", json={"branch": "L99", "closed": False})
            assert (refusal.status_code, "no branch 'L99'" in refusal.text) == (409, True)
        assert list(tmp_path.glob("gridjac-*"))
        assert demo.stop(signal.SIGINT) == 0
        assert "Traceback" not in demo.output
        assert not list(tmp_path.glob("gridjac-*"))


def test_a_port_in_use_gets_one_plain_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Command(tmp_path, "demo", "--port", port) as demo:
            assert demo.process.wait(PATIENCE) == 1
            (line,) = demo.output.splitlines()
            assert str(port) in line
            assert "--port" in line
