"""Chen et al., "Measurement-Based Estimation of the Power Flow Jacobian Matrix"."""

from dataclasses import replace

import numpy as np

from benchmarks.paper_experiments.recordings import Figure, Recording, chen_recording, nine_buses, shaken
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import energised, scheduled_power, solve_power_flow
from estimators.interface import Settings
from estimators.rows import RowEstimator

TABLE_1 = {"theta:4": -10.86, "theta:5": 16.54, "theta:6": -5.6816, "V:4": -2.239, "V:5": 2.3762, "V:6": -1.8495}
FORGETTING = 0.96
OUTAGE_FRAME = 30


def squared_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    return np.mean((estimate - truth) ** 2)


def table_1() -> list[Figure]:
    case = nine_buses()
    jacobian = model_jacobian(case.topology, case.parameters, solve_power_flow(case))
    row = dict(zip(jacobian.columns, jacobian.matrix().toarray()[jacobian.rows.index("P:5")]))
    return [Figure(f"`P:5` by `{column}`", printed, row[column]) for column, printed in TABLE_1.items()]


def example_2(rng: np.random.Generator) -> list[Figure]:
    recording = chen_recording(nine_buses(), rng, 100, 0.1, 0.1)
    errors = (squared_error(estimate, recording.truth()) for estimate in (recording.batch("tls"), recording.default()))
    return [Figure("Example 2: 9 buses, TLS", 0.01169, *errors)]


def example_3(rng: np.random.Generator) -> list[Figure]:
    """The paper's bus 6 is bus 5 in MATPOWER's numbering."""
    case = nine_buses()
    nominal, ramp = np.tile(scheduled_power(case), (201, 1)), 1.6 * np.clip((np.arange(201) - 80) / 20, 0, 1)
    nominal[:, case.topology.bus_ids.index("5")] -= ramp
    nominal[:, case.topology.bus_ids.index("2")] += ramp
    recording = Recording.solved(case, shaken(nominal, rng, 0.1, 0.1))
    truth, stale = recording.truth(), Recording.solved(case, nominal[:1]).truth()
    default = squared_error(recording.default(), truth)
    return [
        Figure("Example 3: ramp, f = 0.96", 0.1979, squared_error(recording.batch("tls", FORGETTING), truth), default),
        Figure("Example 3: ramp, f = 1", 0.4501, squared_error(recording.batch("tls"), truth), default),
        Figure("Example 3: the stale model", 0.2956, squared_error(stale, truth), default),
    ]


def base_case(rng: np.random.Generator) -> list[Figure]:
    figures = []
    for name, published, frames, neighbours_only in (
        ("V-A: 118 buses, all columns, 1,000 frames", 0.00497, 1000, False),
        ("V-A: 118 buses, neighbours, 40 frames", 0.001523, 40, True),
    ):
        recording = chen_recording(builtin_case("case118"), rng, frames, 0.03, 0.01)
        estimates = recording.batch("tls", neighbours_only=neighbours_only), recording.default()
        figures.append(Figure(name, published, *(squared_error(one, recording.truth()) for one in estimates)))
    return figures


def outage(rng: np.random.Generator) -> list[Figure]:
    """Section V-B. The affected entries are taken to be those left in the rows of the branch's two ends."""
    case = builtin_case("case118")
    branch, after = _credible_outage(case, rng)
    recording = chen_recording(case, rng, OUTAGE_FRAME - 1, 0.1, 0.1).then(after)
    truth, ends = recording.truth(), case.topology.ends[branch]
    affected = np.isin(case.topology.row_buses, ends)[:, None] & (truth != 0)

    def accurate(estimate: np.ndarray) -> float:
        return 100 * np.mean(abs(estimate[affected] / truth[affected] - 1) < 0.1)

    def restarted(method: str) -> np.ndarray:
        estimator = RowEstimator(recording.grid, Settings(forgetting=FORGETTING), method)
        estimator.update(recording.frames[: OUTAGE_FRAME + 1])
        estimator.restart(ends.tolist(), after.case.parameters.in_service)
        estimator.update(recording.frames[OUTAGE_FRAME + 1 :])
        return estimator.jacobian().matrix().toarray()

    whole, since = accurate(recording.default()), accurate(after.default())
    return [
        Figure("WLS", 84.72, accurate(recording.batch("lse", FORGETTING, neighbours_only=True)), whole),
        Figure("WTLS", 63.84, accurate(recording.batch("tls", FORGETTING, neighbours_only=True)), whole),
        Figure("WLS, restarted at the outage", np.nan, accurate(restarted("wls")), since),
        Figure("WTLS, restarted at the outage", np.nan, accurate(restarted("wtls")), since),
    ]


def _credible_outage(case: Case, rng: np.random.Generator) -> tuple[int, Recording]:
    """A branch whose loss leaves the grid whole and solvable, and the frames after it."""
    while True:
        branch = rng.integers(case.topology.branches)
        in_service = np.arange(case.topology.branches) != branch
        if energised(case.topology, in_service).all():
            without = replace(case, parameters=replace(case.parameters, in_service=in_service))
            try:
                return branch, chen_recording(without, rng, 100 - OUTAGE_FRAME, 0.1, 0.1)
            except EstimationError:
                continue
