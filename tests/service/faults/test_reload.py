"""A site file that is edited while the service runs."""

import json
import signal

from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served
from tests.support.receivers import http_receiver


def reload(served, plant, text):
    """Returns what the log says of it."""

    def answers():
        return [
            one["message"] for one in served.records() if one["message"].startswith(("the edit", "the site file is"))
        ]

    earlier = len(answers())
    plant.site.write_text(text)
    served.process.send_signal(signal.SIGHUP)
    return served.until(lambda: answers()[earlier:])[0]


def test_a_bad_edit_is_refused_and_a_good_one_is_served(tmp_path):
    with (
        Plant(tmp_path, "case9", switchings=[Switching(45, "L5")]) as plant,
        http_receiver() as receiver,
        Served(plant.site) as served,
    ):
        text = plant.site.read_text()
        hook = f'\n[[webhook]]\nurl = "http://127.0.0.1:{receiver.server_port}/"\n'
        served.jacobian_at(plant.send(30))
        workers = served.workers()
        assert "unknown key 'windw'" in reload(served, plant, text + "\n[windw]")
        assert "secret_env" in reload(served, plant, text + hook + 'secret_env = "GRIDJAC_NO_SUCH_VARIABLE"')
        assert served.workers() == workers

        text += hook + 'secret = "hush"\nkinds = ["branch_opened"]'
        assert "reloaded" in reload(served, plant, text)
        served.jacobian_at(plant.send(10))
        served.until(lambda: served.json("/v1/sources")["sources"][0]["frames"] == plant.frames)  # it stayed connected

        assert "reloaded" in reload(served, plant, text.replace('"L5"', '"North"'))
        plant.hang_up()
        served.jacobian_at(plant.send(10))
        assert [json.loads(body)["branch"] for *_, body in served.until(lambda: receiver.requests)] == ["North"]
        assert served.stop() == 0 and "Traceback" not in served.log
