"""The state that the network estimator tracks, with a test of the newest frame for bad data."""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.metering import Frames, MeteredGrid
from estimators.results import CHANNEL_STATES, ChannelState, LearnedGrid
from estimators.state.estimate import StateEstimate
from estimators.state.live import against_slack, live_state


def tracked_state(grid: MeteredGrid, learned: LearnedGrid, frame: Frames, instrument_error: float) -> StateEstimate:
    """`learned.voltage`, which covers the buses that one frame cannot, with `live_state`'s verdict on the frame.

    A suspect counts as removed only if the estimator has stopped using its channel. Where `learned` has no standard
    errors for its voltages, as in a result that an earlier version stored, the voltages are the frame's own.
    """
    if learned.voltage_stderr is None:
        return live_state(grid, learned, frame, instrument_error=instrument_error)
    voltage, topology = learned.voltage, learned.topology
    stderr = np.where(np.isnan(voltage), np.nan, learned.voltage_stderr)
    angle_stderr = stderr / np.where(voltage == 0, np.nan, abs(voltage))
    untested = against_slack(StateEstimate(topology.bus_ids, voltage, stderr, angle_stderr, 0, 0.0, 0, ()), topology)
    try:
        test = live_state(grid, learned, frame, instrument_error=instrument_error)
    except EstimationError:  # the voltages stand, and no degrees of freedom say that nothing has tested them
        return untested
    states = learned.calibration.state.tolist() if learned.calibration and test.bad_data else []
    unused = {name for name, state in zip(grid.channels, states) if CHANNEL_STATES[state] != ChannelState.IN_USE}
    return replace(
        untested,
        iterations=test.iterations,
        chi_square=test.chi_square,
        degrees_of_freedom=test.degrees_of_freedom,
        bad_data=tuple(replace(bad, removed=bad.name.rpartition(" (")[0] in unused) for bad in test.bad_data),
    )
