"""case9 with a tie, a bus with no PMU, and a result that has every optional field set."""

from dataclasses import replace

import numpy as np

from estimators import RowReason, model_jacobian, solve_power_flow
from estimators.results import CHANNEL_STATES, ROW_REASONS, Calibration, ChannelState, LearnedGrid
from service.cases import load_case
from service.pipeline import AreaResult
from service.site import Site

SITE = Site.model_validate(
    {
        "case": {"file": "case9", "prior": True},
        "bus": [{"id": bus, "voltage": f"{bus}/V"} for bus in "1236789"],
        "branch": {"id": "L2", "from_voltage": "4/V2", "from_current": "4/I2"},
        "tie": {"id": "North", "bus": "4", "current": "4/I9"},
    }
)


def result():
    """L3 is open at bus 6, the tie is open, only L2 is measured, and bus 7's rows misfit."""
    case, branch, channel = load_case("case9"), np.arange(9), np.ones(len(SITE.meters))
    case = replace(case, parameters=replace(case.parameters, in_service=branch != 2))
    voltage, stderr = solve_power_flow(case), np.full(9, 1e-4)
    jacobian = model_jacobian(case.topology, case.parameters, voltage)
    demotion = np.array([label.endswith("7") for label in jacobian.rows]) * ROW_REASONS.index(RowReason.MISFIT)
    states = [ChannelState.IN_USE] * (len(channel) - 1) + [ChannelState.DEENERGISED]
    learned = LearnedGrid(
        0,
        case.topology,
        replace(case.parameters, series=case.parameters.series / 1.2),
        *(stderr, stderr, stderr),
        voltage * np.exp(2j),
        voltage_stderr=np.full(9, 2e-3),
        open_ends=np.column_stack([branch < 0, branch == 2]),
        measured=branch == 1,
        watched=branch != 7,
        flow=np.full(9, 0.3 - 0.1j),
        ties_closed=np.array([False]),
        calibration=Calibration(
            state=np.array([CHANNEL_STATES.index(state) for state in states]),
            noise=1e-4 * channel,
            ratio_error=2e-3 * channel,
            ratio_stderr=3e-4 * channel,
            phase_error=np.nan * channel,
            phase_stderr=4e-4 * channel,
        ),
    )
    return AreaResult({"network": replace(jacobian, method="network", demotion=demotion)}, learned, (), 0)
