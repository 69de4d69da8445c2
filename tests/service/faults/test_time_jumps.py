"""The sources' time starts again, as when a simulation is restarted."""

from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served, time_us


def test_a_restarted_simulation_raises_its_alerts_anew_and_a_restarted_service_does_not(tmp_path):
    with Plant(tmp_path, switchings=[Switching(30, "L3"), Switching(35, "L3", closed=True)]) as plant:
        with Served(plant.site) as served:
            served.jacobian_at(plant.send(60))
            plant.start_over()
            plant.send(40)
            served.until(lambda: time_us(served.json("/v1/jacobian")) == plant.newest_us)
            alerts = served.until(lambda: len(served.alerts()) == 4 and served.alerts(""))
            assert served.metric("worker_lag_seconds") == served.metric("frames_shed_total") == 0
        plant.hang_up()
        with Served(plant.site) as served:
            assert set(served.jacobian_at(plant.send(1))["row_status"]) == {"good"}
            told = served.alerts(("branch_", "time_"))
    switchings = ["branch_opened", "branch_closed"]
    assert [alert["kind"] for alert in told] == [*switchings, "time_jumped", *switchings]
    assert told[0]["time"] == told[3]["time"]
    assert len({alert["id"] for alert in alerts}) == len(alerts)
