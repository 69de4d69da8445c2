"""Areas publish at different frames, between which all phasors turn."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import MeteredGrid, builtin_case, solve_power_flow
from estimators.monitor import merge_learned, split
from estimators.results import LearnedGrid
from tests.support.learned import learned_from


def test_areas_of_different_frames_merge_into_the_voltages_of_the_oldest():
    case = builtin_case("case118")
    areas, voltage = split(MeteredGrid.at_every_bus(case.topology), 15), solve_power_flow(case)
    whole, times = learned_from(case), np.random.default_rng(0).permutation(len(areas)) // 2

    def part(area, time):
        values = {name: values[area.branches] for name, values in vars(case.parameters).items() if name != "shunt"}
        parameters = replace(case.parameters, shunt=case.parameters.shunt[area.buses], **values)
        stderr, turned = whole.r_stderr[area.branches], voltage[area.buses] * np.exp(2j * time)
        return LearnedGrid(int(time), area.grid.topology, parameters, stderr, stderr, stderr, turned)

    assert len(areas) > 6
    assert merge_learned(case.topology, areas, list(map(part, areas, times))).voltage == pytest.approx(voltage)
