from dataclasses import replace
from functools import cache

import numpy as np

from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.partition import partition
from estimators.monitor import Monitor, merge_jacobians, merge_learned, split
from estimators.network import placement_advice
from service.simulator import Instruments, Simulation, Switching, row_errors, tile
from tests.support.substations import with_ties


def ties(grid, areas):
    owner = np.zeros(grid.topology.buses, int)
    for number, area in enumerate(areas):
        owner[area.buses[area.owns_bus]] = number
    return np.flatnonzero(np.diff(owner[grid.topology.ends]))


@cache
def tie_trip():
    """case39 in areas and whole, with a tie line that opens."""
    simulation = Simulation("case39")
    grid = simulation.grid
    areas = split(grid, 14)
    tie = grid.topology.branch_ids[ties(grid, areas)[0]]
    simulation = Simulation("case39", switchings=[Switching(40, tie)])
    frames, whole = simulation.run(44), Monitor(grid)
    monitors = [Monitor(area.grid) for area in areas]
    whole.update(frames)
    events = [monitor.update(area.select(frames)) for area, monitor in zip(areas, monitors)]
    return simulation, tie, areas, monitors, events, whole


def test_a_grid_little_larger_than_an_area_stays_whole():
    (area,) = split(Simulation("case118").grid, 100)
    assert area.owns_bus.all()


def test_everything_has_one_owner_and_the_areas_stay_small():
    grid = Simulation(tile(builtin_case("case300"), 7)).grid
    areas = split(grid, 100)
    buses = np.concatenate([area.buses[area.owns_bus] for area in areas])
    branches = np.concatenate([area.branches[area.owns_branch] for area in areas])
    assert sorted(buses) == list(range(grid.topology.buses))
    assert sorted(branches) == list(range(grid.topology.branches))
    assert len(areas) < 1.5 * grid.topology.buses / 100
    assert max(len(area.buses) for area in areas) < 200


def test_small_islands_share_an_area():
    assert [len(cluster) for cluster in partition(200, np.arange(200).reshape(-1, 2), 100)] == [100, 100]


def test_a_tie_lines_trip_raises_one_alert():
    _, tie, areas, _, events, _ = tie_trip()
    assert sum(event.branch == tie for seen in events for event in seen) >= 2
    reported = [event for area, seen in zip(areas, events) for event in area.own(seen)]
    assert [(event.kind, event.branch) for event in reported] == [("branch_opened", tie)]


def test_the_edges_are_as_accurate_as_in_the_whole_grid():
    simulation, _, areas, monitors, _, whole = tie_trip()
    topology, truth = simulation.grid.topology, simulation.physics.jacobian()
    merged = row_errors(merge_jacobians(topology, areas, [monitor.jacobian() for monitor in monitors]), truth)
    edge = np.isin(topology.row_buses, topology.ends[ties(simulation.grid, areas)])
    assert merged[edge].mean() < 1.5 * row_errors(whole.jacobian(), truth)[edge].mean()
    assert np.median(merged) < 0.02


def test_the_learned_grids_are_joined():
    simulation, _, areas, monitors, _, _ = tie_trip()
    learned = merge_learned(simulation.grid.topology, areas, [monitor.learned() for monitor in monitors])
    true = simulation.physics.case.parameters
    np.testing.assert_array_equal(learned.parameters.in_service, true.in_service)
    assert np.median(abs(learned.parameters.series / true.series - 1)) < 0.03
    assert np.isfinite(learned.voltage).all()


def test_an_area_with_no_estimate_is_unobservable():
    simulation, _, areas, monitors, _, _ = tie_trip()
    topology = simulation.grid.topology
    jacobian = merge_jacobians(topology, areas, [None, *(monitor.jacobian() for monitor in monitors[1:])])
    lacking = np.isin(topology.row_buses, areas[0].buses[areas[0].owns_bus])
    np.testing.assert_array_equal(np.array(jacobian.row_status) == "unobservable", lacking)
    assert merge_jacobians(topology, areas, [None] * len(areas)) is None


def test_placement_advice_is_for_the_whole_grid():
    for unmetered in ((), ("16",)):
        grid = Simulation("case39", Instruments(unmetered=unmetered)).grid
        for area in split(grid, 14):
            assert area.advise(Monitor(area.grid).advice()) == placement_advice(grid)


def test_an_edit_changes_only_the_fingerprints_of_the_areas_that_see_it():
    grid = Simulation(tile(builtin_case("case14"), 4)).grid
    edited = replace(grid, zero_injection=np.array(grid.topology.bus_ids) == "7.4")
    same = [one.fingerprint == other.fingerprint for one, other in zip(split(grid, 12), split(edited, 12))]
    assert same == [True, True, True, False]


def test_areas_keep_their_ties_and_line_side_voltages_and_each_channel_has_one_owner():
    _, grid, frames = with_ties(seconds=14, trip=8.2)
    areas = split(grid, 4)
    monitors = [Monitor(area.grid) for area in areas]
    events = [area.own(monitor.update(area.select(frames))) for area, monitor in zip(areas, monitors)]
    assert len(areas) > 1
    assert [(event.kind, event.branch) for own in events for event in own] == [("branch_opened", "Unit")]
    learned = merge_learned(grid.topology, areas, [monitor.learned() for monitor in monitors])
    assert learned.ties_closed.tolist() == [False]
    assert np.isfinite(learned.voltage).all()
    assert np.isfinite(learned.calibration.noise).tolist() == [True] * len(grid.channels)
