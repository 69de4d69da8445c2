"""Areas in other processes give what they give in one."""

import numpy as np

from estimators import builtin_case
from estimators.monitor import split
from service.replay.crew import Crew, Share
from service.simulator import Simulation, Switching, Wire, tile


def test_every_area_reports_in_order_and_no_alert_of_the_last_run_is_lost(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    trips = [Switching(11, "L5.1"), Switching(11, "L5.10")]
    simulation = Simulation(tile(builtin_case("case9"), 10), switchings=trips)
    site, runs = Wire(simulation).site(), [simulation.run(10), simulation.run(2)]
    areas = split(site.grid(), 9)
    alone = Share(site, areas, "network")
    expected = [alert for frames in runs for alert in alone.update(frames)]

    with Crew(site, areas, "network") as crew:
        early = [alert for frames in runs for alert in crew.update(frames)]
        late, results = crew.finish()

    assert late
    assert sorted(alert.branch for alert in early + late) == ["L5.1", "L5.10"]
    assert {alert.id for alert in early + late} == {alert.id for alert in expected}
    for result, own in zip(results, alone.results(), strict=True):
        np.testing.assert_allclose(result.jacobians["network"].value, own.jacobians["network"].value)
