"""A site file that is edited between runs."""

import pytest

from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served


def test_an_edit_keeps_the_alerts_the_other_areas_and_the_window(tmp_path):
    with Plant(tmp_path, "case39", switchings=[Switching(60, "L3")], estimator={"area_buses": 8}) as plant:
        with Served(plant.site) as served:
            before = served.jacobian_at(plant.send(65))
            alerts, areas = served.until(served.alerts), served.logged("serving")["areas"]
            assert served.stop() == 0

        plant.site.write_text(plant.site.read_text().replace('"L45"', '"renamed"'))
        with Served(plant.site) as served:
            served.until(lambda: served.get("/v1/jacobian").json().get("row_status") == before["row_status"])
            after = served.jacobian_at(plant.newest_us)
            relearned = [record for record in served.records() if "site file has changed" in record["message"]]
            assert 0 < len(relearned) < areas
            assert after["entries"]["value"] == pytest.approx(before["entries"]["value"], rel=1e-6)
            assert "renamed" in [branch["id"] for branch in served.json("/v1/branches")["branches"]]
            assert served.alerts() == alerts
