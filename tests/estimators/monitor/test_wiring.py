from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimators.grid.matpower.builtin import builtin_case
from estimators.monitor.wiring import WiringWatch
from service.simulator import Currents, Instruments, Simulation, Switching
from tests.support.metering import scaled, without_branches

ROOT_3 = 3**0.5


def degrees(angle):
    return np.exp(1j * np.radians(angle))


@cache
def healthy(currents=Currents.INJECTIONS):
    simulation = Simulation("case14", Instruments(currents=currents))
    return simulation.grid, simulation.run(90)


def advice(grid, frames):
    watch = WiringWatch(grid)
    watch.update(frames)
    return watch.advice()


def messages(factors, currents=Currents.INJECTIONS):
    grid, frames = healthy(currents)
    return [one.message for one in advice(grid, scaled(grid, frames, factors))]


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ({"BUS4/I": -1}, "The current BUS4/I looks reversed"),
        ({"BUS3/I": ROOT_3}, "The current BUS3/I looks root three too large"),
        ({"BUS9/I": 1e-3}, "The current BUS9/I looks 1000 times too small"),
        ({"BUS3/I": degrees(30)}, "The current BUS3/I looks 30 degrees ahead"),
        ({"BUS13/I": degrees(-120)}, "The current BUS13/I looks 120 degrees behind"),
        ({"BUS5/V": ROOT_3}, "The voltage BUS5/V looks root three too large: set line_to_line"),
        ({"BUS5/V": 1e3}, "The voltage BUS5/V looks 1000 times too large"),
        ({"BUS9/V": degrees(-30)}, "The voltage BUS9/V looks 30 degrees behind (a wye-delta connection): add 30 to"),
        ({"BUS6/V": degrees(120), "BUS6/I": degrees(120)}, "Every channel at bus 6 looks 120 degrees ahead"),
        ({f"BUS{bus}/I": -1 for bus in range(1, 15)}, "Every current looks reversed"),
        ({f"BUS{bus}/I": 1e-3 for bus in range(1, 15)}, "Every current looks 1000 times too small"),
    ],
)
def test_a_mistake_gets_its_fix_and_nothing_else(factors, expected):
    (message,) = messages(factors)
    assert message.startswith(expected)
    assert "Or else" not in message


def test_swapped_ends_are_named():
    grid, frames = healthy(Currents.BRANCHES)
    current = grid.current.copy()
    current[2] = current[2, ::-1]
    (one,) = advice(replace(grid, current=current), frames)
    assert "The ends of branch L3 look swapped" in one.message
    assert (one.kind, one.buses) == ("wiring", ("2", "3"))


def test_both_ends_are_listed_where_either_could_be_wrong():
    (message,) = messages({"BUS2/I3": ROOT_3}, Currents.BRANCHES)
    assert "BUS2/I3 looks root three too large" in message
    assert "BUS3/I3 looks root three too small" in message


def test_the_injection_settles_which_end_is_wrong():
    (message,) = messages({"BUS2/I3": ROOT_3}, Currents.BOTH)
    assert message == "The current BUS2/I3 looks root three too large: multiply ratio by 0.57735."


def test_several_mistakes_get_a_fix_each():
    found = messages({"BUS3/I": -1, "BUS13/V": ROOT_3 * degrees(30)})
    assert sorted(message.split(":")[0].split(" (")[0] for message in found) == [
        "The current BUS3/I looks reversed",
        "The voltage BUS13/V looks 30 degrees ahead",
        "The voltage BUS13/V looks root three too large",
    ]


def test_a_voltage_is_judged_at_once_and_with_no_branches():
    grid, frames = healthy()
    (one,) = advice(without_branches(grid), scaled(grid, frames[:70], {"BUS2/V": 1e-3}))
    assert one.buses == ("2",)


def test_a_shifting_transformer_gets_advice_until_it_is_declared():
    case = builtin_case("case9")
    ratio = np.where(np.arange(9) == 3, degrees(30), 1)
    start = case.voltage * np.where(np.arange(9) == 2, degrees(30), 1)
    simulation = Simulation(
        replace(case, parameters=replace(case.parameters, ratio=ratio), voltage=start),
        Instruments(currents=Currents.BRANCHES),
    )
    grid, frames = simulation.grid, simulation.run(60)
    assert advice(grid, frames) == []
    (one,) = advice(replace(grid, phase_shifter=np.zeros(9, bool)), frames)
    assert "branch L4 looks like a transformer that shifts" in one.message


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("case300", {"wander": 0.003}),  # with a series capacitor, and taps far off nominal
        ("case39", {"wander": 0}),
        ("case14", {"switchings": [Switching(12, "L5"), Switching(31, "L5", closed=True), Switching(40, "L14")]}),
    ],
    ids=["case300", "still", "switching"],
)
def test_a_healthy_grid_gets_no_advice(case, options, currents):
    instruments = Instruments(voltage_noise=5e-5, autocorrelation=0.8, noise_spread=3, currents=currents)
    simulation = Simulation(case, instruments, **options)
    watch = WiringWatch(simulation.grid)
    for _ in range(4):
        watch.update(simulation.run(11 if case == "case300" else 22))
        assert watch.advice() == []
