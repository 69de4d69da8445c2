from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimators.errors import EstimationError
from estimators.interface import Settings
from estimators.monitor import Monitor
from service.simulator import START_US, Instruments, Simulation, Switching
from tests.support.metering import scaled

RATE = 30
TRIP = 25 * RATE
L2, L9 = 1, 8


@cache
def tripping():
    instruments = Instruments(voltage_noise=2e-6, current_noise=2e-5, breakers=True)
    simulation = Simulation("case6ww", instruments, wander=0.03, switchings=[Switching(TRIP / RATE, "L2")])
    return simulation.grid, simulation.run(35)


def events_when(branch, span, bit):
    grid, frames = tripping()
    breakers = frames.breakers.copy()
    breakers[span, branch] = bit
    events = Monitor(grid).update(replace(frames, breakers=breakers))
    return [event for event in events if event.kind != "branch_opened"]


def test_a_breaker_that_misses_a_trip_raises_one_mismatch():
    (event,) = events_when(L2, slice(None), 1)
    assert (event.kind, event.branch, event.buses) == ("status_mismatch", "L2", ("1", "4"))
    assert "reads closed" in event.message


def test_a_breaker_that_reads_open_on_a_live_branch_raises_one_mismatch():
    (event,) = events_when(L9, slice(15 * RATE, None), 0)
    assert (event.kind, event.branch, event.time_us) == ("status_mismatch", "L9", START_US + 15_000_000)


@pytest.mark.parametrize(
    ("branch", "span", "bit"),
    [(L2, slice(TRIP + RATE), 1), (L9, slice(600, 610), 0), (L2, slice(TRIP - 5, None), np.nan)],
    ids=["late", "bouncing", "missing"],
)
def test_ordinary_telemetry_raises_none(branch, span, bit):
    assert events_when(branch, span, bit) == []


def test_a_branch_open_from_the_start_agrees_with_its_breaker():
    simulation = Simulation("case6ww", Instruments(breakers=True), switchings=[Switching(0, "L2")])
    events = Monitor(simulation.grid).update(simulation.run(30))
    assert "status_mismatch" not in [event.kind for event in events]


@pytest.mark.parametrize("circuit", ["L25", "L26"])
def test_either_of_two_identical_circuits_agrees_with_its_breaker(circuit):
    simulation = Simulation("case24_ieee_rts", Instruments(breakers=True), switchings=[Switching(20, circuit)])
    events = Monitor(simulation.grid).update(simulation.run(25))
    assert [(event.kind, sorted(event.candidates)) for event in events] == [("branch_opened", ["L25", "L26"])]


@pytest.mark.parametrize("method", ["wls", "wtls"])
def test_a_switching_restarts_the_rows_at_its_ends(method):
    grid, frames = tripping()
    monitor = Monitor(grid, methods=[method])
    for frame in range(TRIP, TRIP + RATE):
        if monitor.update(frames[frame : frame + 1] if frame > TRIP else frames[: frame + 1]):
            break
    jacobian = monitor.jacobian()
    assert jacobian.method == method
    assert [row for row, status in zip(jacobian.rows, jacobian.row_status) if status == "unobservable"] == [
        "P:4",
        "Q:4",
    ]
    monitor.update(frames[frame + 1 :])
    assert "unobservable" not in monitor.jacobian().row_status


def test_wiring_and_placement_advice_are_passed_on():
    simulation = Simulation("case14", Instruments(unmetered=("8",)))
    monitor = Monitor(simulation.grid)
    monitor.update(scaled(simulation.grid, simulation.run(3), {"BUS2/V": 3**0.5}))
    kinds = [(advice.kind, advice.buses) for advice in monitor.advice()]
    assert kinds == [("wiring", ("2",)), ("unwatched", ()), ("placement", ("8",))]


@pytest.mark.parametrize(("factor", "fix"), [(3**0.5, "set line_to_line"), (1e-3, "multiply ratio by 1000")])
def test_a_bus_far_from_its_base_voltage_gets_one_piece_of_advice_and_no_good_row(factor, fix):
    simulation = Simulation("case14")
    monitor = Monitor(simulation.grid)
    for seconds in (3, 20):
        events = monitor.update(scaled(simulation.grid, simulation.run(seconds), {"BUS2/V": factor}))
        assert {event.channels for event in events} <= {("BUS2/V",)}
        (advice,) = (advice for advice in monitor.advice() if advice.kind == "wiring")
        assert (advice.buses, fix in advice.message) == (("2",), True)
        status = dict(zip(monitor.jacobian().rows, monitor.jacobian().row_status))
        assert "good" not in [status[row] for row in ("P:2", "P:3", "Q:4", "Q:5")]
    assert "good" in status.values()


def test_a_row_method_is_demoted_with_the_network_estimators_rows():
    grid, frames = tripping()
    monitor = Monitor(grid, methods=["wls"])
    monitor.update(frames[:300])
    assert "misfit" not in monitor.jacobian().row_reason
    monitor.update(scaled(grid, frames[300:310], {"BUS4/V": 1.02}))
    assert dict(zip(monitor.jacobian().rows, monitor.jacobian().row_reason))["P:4"] == "misfit"


def test_a_checkpoint_outlives_a_change_of_methods():
    grid, frames = tripping()
    before, after = Monitor(grid, methods=["wtls"]), Monitor(grid, methods=["network", "wls"])
    before.update(frames[:100])
    after.restore(before.state())
    np.testing.assert_array_equal(after.jacobian().value, before.jacobian("network").value)
    assert after.jacobian("wls") is None


def test_shed_refits_are_counted():
    grid, frames = tripping()
    monitor = Monitor(grid)
    monitor.update(frames[:300], refit=False)
    assert monitor.refits_shed > 0


def test_a_wrong_method_is_named():
    grid, _ = tripping()
    with pytest.raises(EstimationError, match="among network, wls, wtls"):
        Monitor(grid, methods=["lse"])
    with pytest.raises(EstimationError, match="'wls' is not running"):
        Monitor(grid).jacobian("wls")


def test_frames_of_another_grid_and_impossible_settings_are_refused():
    grid, frames = tripping()
    with pytest.raises(EstimationError, match="the times and channels need"):
        Monitor(grid).update(replace(frames, phasors=frames.phasors.T))
    with pytest.raises(EstimationError, match="at most 1"):
        Settings(forgetting=1.5)
