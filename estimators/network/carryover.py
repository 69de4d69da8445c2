"""What can be taken from a checkpoint that does not fit: one of an edited site, or one that version 0.1 wrote."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, State, both_ends, either_end
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.network.model.branch import PER_BRANCH, SERIES, SHIFT
from estimators.network.model.measurement import MeasurementModel

ROUGH = 0.5  # the relative error given to each of some parallel circuits of which only the sum was known
RELEASED_GAIN_ERROR = 3e-3  # version 0.1 fitted no gains, so each voltage's and each current's is in its admittances


@dataclass(frozen=True, eq=False, kw_only=True)
class Carryover:
    """In the order of the model that takes it over."""

    series: Floats  # (branches, 2): the magnitude and angle of `model.branch`
    variance: Floats  # of those; infinite where nothing is carried over
    shift: Floats  # (branches,)
    closed: Bools  # (circuits, 2)
    state_known: Bools  # (circuits,): where `closed` counts
    correction: Complexes  # (channels,): for the steps that were found in sensors; NaN where nothing is carried over


def identities(model: MeasurementModel) -> State:
    """The names by which a checkpoint's parts are found again after the site file has been edited."""
    grid = model.grid
    channels, buses = np.array([*grid.channels, ""]), np.array([*grid.topology.bus_ids, ""])
    meters = np.hstack([model.end_current, model.end_voltage, np.append(grid.voltage, ABSENT)[model.end_bus]])
    return {
        "circuits": np.array(model.circuit_ids, str),
        "buses": np.array(["\n".join(pair) for pair in buses[model.end_bus]], str),
        "meters": np.array(["\n".join(names) for names in channels[meters]], str),
        "channels": channels[:-1],
    }


def from_edited_site(model: MeasurementModel, state: State) -> Carryover:
    """A circuit is the same one if two of these three are unchanged: its id, its buses and its channels."""
    names, old = identities(model), np.full(model.circuits, ABSENT)
    for keys in ("circuits", "buses", "meters"), ("circuits", "buses"), ("circuits", "meters"), ("buses", "meters"):
        unclaimed = defaultdict[tuple[str, ...], list[int]](list)
        for number, name in enumerate(zip(*(state[f"site.{key}"].tolist() for key in keys))):
            unclaimed[name] += [] if number in old else [number]
        for number, name in enumerate(zip(*(names[key].tolist() for key in keys))):
            if (
                old[number] == ABSENT
                and unclaimed[name]
                and all(part.strip() or len(keys) > 2 or "buses" in keys for part in name)
            ):
                old[number] = unclaimed[name].pop(0)

    count = len(state["learner.estimate.corridor_variance"])
    value, variance = (
        np.vstack(
            [state[f"learner.estimate.{key}"][: PER_BRANCH * count].reshape(-1, PER_BRANCH), np.full(PER_BRANCH, blank)]
        )
        for key, blank in (("value", 0), ("variance", np.inf))
    )
    branches = np.where(old[: model.branches] < count, old[: model.branches], ABSENT)
    of_sums = np.vstack([state["learner.estimate.corridor_variance"], [np.inf, np.inf]])[branches]
    corrections = dict(zip(state["site.channels"].tolist(), state["recent.correction"].tolist()))
    return Carryover(
        series=value[branches, SERIES],
        variance=_for_each_circuit(variance[branches, SERIES], of_sums),
        shift=value[branches, SHIFT],
        closed=state["switchgear.closed"][old],
        state_known=(old != ABSENT) & state["switchgear.confirmed"][old],
        correction=np.array([corrections.get(name, np.nan) for name in model.grid.channels], complex),
    )


def from_version_1(model: MeasurementModel, state: State) -> Carryover:
    """Its complex parameters began with y / conj(a) for each branch that it could learn, and ended with a skew for
    each phase shifter: y / a less that. A branch that had been open from the start was one with no admittance."""
    parameters, covariance = state["_learner.parameters"], state["_learner.covariance"]
    learned = _learnable_in_version_1(model.grid) if len(parameters) else np.zeros(0, int)
    forward, skew = np.ones(model.branches, complex), np.zeros(model.branches, complex)
    shifters, count = state["_learner.shifters"], len(learned)
    forward[learned] = parameters[:count]
    variance, of_sums = np.full((2, model.branches), np.inf)
    vanished = np.zeros(model.branches, bool)
    if count:
        skew[shifters] = parameters[len(parameters) - len(shifters) :]
        size, covariance = abs(forward[learned]), covariance[:count, :count].real
        alike = model.corridor[learned, None] == model.corridor[learned]
        variance[learned] = covariance.diagonal() / size**2 / 2
        of_sums[learned] = ((alike @ covariance) * alike).sum(axis=1) / (alike @ size) ** 2 / 2
        margin = 4 * np.sqrt(covariance.diagonal()) + 5e-4 * np.median(size)
        vanished[learned] = (size < margin) & (size + margin < 0.1 * np.median(size))
    shift = np.angle(forward / (forward + skew)) / 2
    variance = np.where(vanished, np.inf, _for_each_circuit(variance, of_sums) + 2 * RELEASED_GAIN_ERROR**2)
    closed = state["_learner.closed"] & ~vanished
    return Carryover(
        series=np.column_stack([np.log(abs(forward)), np.angle(forward) - shift]),
        variance=np.column_stack([variance, variance]),
        shift=shift,
        closed=np.column_stack([closed, closed]),
        state_known=np.isin(np.arange(model.branches), learned),
        correction=state["_intake.gain"].astype(complex),
    )


def last_frames_of_version_1(state: State) -> Frames:
    time_us = state["_intake.time_us"]
    return Frames(time_us[time_us > 0], state["_intake.raw"][time_us > 0], np.zeros(((time_us > 0).sum(), 0)))


def _for_each_circuit(variance: Floats, of_sums: Floats) -> Floats:
    return np.where(of_sums < ROUGH**2, np.minimum(variance, ROUGH**2), variance)


def _learnable_in_version_1(grid: MeteredGrid) -> Ints:
    """The branches with a voltage at each end, and a current of their own or a complete balance at one."""
    ends, has_voltage, has_current = grid.topology.ends, grid.voltage != ABSENT, grid.current != ABSENT
    spanned = both_ends(has_voltage[ends])
    balanced = has_voltage & ((grid.injection != ABSENT) | grid.zero_injection)
    balanced[ends[~spanned[:, None] & ~has_current]] = False
    return np.flatnonzero(spanned & either_end(has_current | balanced[ends]))
