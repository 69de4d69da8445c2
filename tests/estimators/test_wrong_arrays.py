"""Arrays of the wrong shape, units or order get a named error, and change nothing."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import EstimationError, Monitor, ShapeError, TimeOrderError, UnitError
from estimators.batch import batch_jacobian
from estimators.monitor import split
from gridjac import GridjacError
from service.pipeline import AreaEstimation
from service.simulator import Currents, Instruments, Simulation, Wire

SIMULATION = Simulation("case9", Instruments(currents=Currents.BOTH, breakers=True), wander=0.05)
GRID, FRAMES = SIMULATION.grid, SIMULATION.run(4)
TIME, PHASORS = FRAMES.time_us, FRAMES.phasors


@pytest.mark.parametrize(
    ("error", "words", "wrong"),
    [
        (ShapeError, r"need \(120, 36\)", {"phasors": PHASORS.T}),
        (ShapeError, "is a list", {"time_us": TIME.tolist()}),
        (ShapeError, "one dimension", {"time_us": TIME[:, None]}),
        (ShapeError, r"needs \(120, 9\)", {"breakers": np.zeros((120, 0))}),
        (UnitError, "per unit", {"phasors": PHASORS * 199e3}),
        (UnitError, "per unit", {"phasors": PHASORS * 6.35}),
        (UnitError, "complex", {"phasors": abs(PHASORS)}),
        (UnitError, "microseconds", {"time_us": TIME / 1e6}),
        (UnitError, "microseconds", {"time_us": TIME // 1000}),
        (UnitError, "datetime64", {"time_us": TIME.astype("datetime64[us]")}),
        (TimeOrderError, r"time_us\[1\]", {"time_us": TIME[::-1].astype(np.uint64)}),
        (TimeOrderError, r"time_us\[119\]", {"time_us": np.minimum(TIME, TIME[-2])}),
    ],
)
def test_the_error_is_named_and_nothing_is_taken_in(error, words, wrong):
    monitor = Monitor(GRID)
    for use in (monitor.update, lambda frames: batch_jacobian(GRID, frames)):
        with pytest.raises(error, match=words) as raised:
            use(replace(FRAMES, **wrong))
        assert all(isinstance(raised.value, base) for base in (EstimationError, GridjacError, ValueError))
    np.testing.assert_equal(monitor.state(), Monitor(GRID).state())


def test_bad_data_is_no_error():
    one_bus, one_frame = PHASORS.copy(), PHASORS.copy()
    one_bus[:, GRID.voltage[3]] *= 1000
    one_frame[0] *= 1e6
    for phasors in (one_bus, one_frame, PHASORS * 3**0.5, PHASORS * 0, PHASORS * np.nan):
        assert GRID.check(replace(FRAMES, phasors=phasors)) is None
    assert GRID.check(FRAMES[:0]) is GRID.check(replace(FRAMES, time_us=TIME.astype(float))) is None


@pytest.mark.parametrize("factor", [1000, 3**0.5])
def test_a_site_whose_every_base_voltage_is_wrong_gets_advice_and_no_good_row(factor):
    site = Wire(SIMULATION).site()
    estimation = AreaEstimation(site, split(site.grid(), 120)[0])
    scale = np.where([meter.role == "voltage" for meter in site.meters], factor, 1 / factor)
    estimation.update(estimation.area.select(replace(FRAMES, phasors=PHASORS * scale)))
    result = estimation.result()
    assert any("times the base voltage of bus 4" in advice.message for advice in result.advice)
    assert "good" not in result.jacobians["network"].row_status
