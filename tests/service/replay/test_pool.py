"""Areas in other processes give what they give in one."""

import numpy as np

from estimators import builtin_case
from estimators.monitor import split
from service.replay.pool import CHANNELS_PER_PROCESS, AreaGroup, EstimatorPool, assign_areas
from service.simulator import Simulation, Switching, Wire, tile


def test_every_area_reports_in_order_and_no_alert_of_the_last_run_is_lost(monkeypatch):
    monkeypatch.setattr("service.replay.pool.usable_cores", lambda: 2)
    monkeypatch.setattr("service.replay.pool.CHANNELS_PER_PROCESS", 1)
    trips = [Switching(11, f"L5.{copy}") for copy in (1, 2, 9, 10)]
    simulation = Simulation(tile(builtin_case("case9"), 10), switchings=trips)
    site, runs = Wire(simulation).site(), [simulation.run(10), simulation.run(2)]
    areas = split(site.grid(), 9)
    alone = AreaGroup(site, areas, "network")
    expected = [alert for frames in runs for alert in alone.update([area.select(frames) for area in areas])]

    with EstimatorPool(site, areas, "network") as pool:
        early = [alert for frames in runs for alert in pool.update(frames)]
        late, results = pool.results()

    assert late
    assert sorted(alert.branch for alert in early + late) == sorted(trip.branch for trip in trips)
    assert {alert.id for alert in early + late} == {alert.id for alert in expected}
    for result, own in zip(results, alone.results(), strict=True):
        np.testing.assert_allclose(result.jacobians["network"].value, own.jacobians["network"].value)


def test_a_grid_gets_the_cores_that_it_calls_for_and_the_reader_the_lightest_share():
    areas = split(Wire(Simulation(tile(builtin_case("case118"), 8))).site().grid(), 60)
    channels = [sum(len(area.phasor_columns) for area in share) for share in assign_areas(areas, cores=2)]
    assert len(channels) == 2 and 0.7 * channels[1] < channels[0] < channels[1]
    assert len(assign_areas(areas, cores=1)) == len(assign_areas(areas[:1], cores=64)) == 1
    assert len(assign_areas(areas, cores=64)) == sum(channels) // CHANNELS_PER_PROCESS > 2
