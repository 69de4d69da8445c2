from dataclasses import replace

import numpy as np
import pytest

from estimators import Settings
from estimators.rows import RowEstimator, estimator
from service.simulator import EXACT, Instruments, Simulation

pytest.importorskip("numba")


@pytest.mark.parametrize("instruments", [EXACT, Instruments()], ids=["exact", "noisy"])
def test_the_compiled_fit_gives_what_numpys_does(instruments, monkeypatch):
    simulation = Simulation("case118", instruments, wander=0.03)
    rows, frames = RowEstimator(simulation.grid, Settings()), simulation.run(6)
    phasors = frames.phasors.copy()
    phasors[:, simulation.grid.voltage[20]] = np.nan  # its neighbours' sums stay zero
    frames = replace(frames, phasors=phasors)
    rows.update(frames[:50])
    rows.restart([0, 1], np.arange(simulation.grid.topology.branches) != 0)
    rows.update(frames[50:])

    assert estimator._compiled_fit()
    compiled = rows.jacobian()
    monkeypatch.setattr(estimator, "_compiled_fit", lambda: None)
    plain = rows.jacobian()
    assert len(set(plain.row)) > 150  # of 181: the rest have no change of power, or need that PMU
    np.testing.assert_allclose([compiled.value, compiled.stderr], [plain.value, plain.stderr], 1e-5, 1e-7)
