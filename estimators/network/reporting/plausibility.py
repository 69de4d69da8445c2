"""Whether what was learned could be a real grid. If it could not, the site file is in doubt."""

import numpy as np

from estimators.arrays import Bools, Complexes, both_ends
from estimators.metering import ABSENT
from estimators.network.learning.learner import Learner
from estimators.network.learning.start import VECTOR_GROUP
from estimators.network.model.branch import ANGLE, SHIFT, TAP
from estimators.network.model.measurement import MeasurementModel
from estimators.results import Advice

CLEAR = 4.0  # standard errors past a limit
LARGEST_GAIN_ERROR = 0.05  # relaying transformers of class 5P are within this
LARGEST_CORRECTION = 0.01  # a PMU's total vector error may be this much (IEEE C37.118.1)
LARGEST_TAP = 0.25
LARGEST_SHIFT = np.radians(1)  # from a vector group's, in a branch that is not declared a phase shifter
NEGATIVE_RESISTANCE = 0.25  # radians; the star equivalent of a three-winding transformer has some
NOISIEST = 0.05  # of a current: residuals past this are no noise
LOWEST_VOLTAGE, HIGHEST_VOLTAGE = 0.7, 1.3
FACTORS = {
    3**0.5: "is line to line: set line_to_line",
    3**-0.5: "has been divided by the square root of 3 twice: take out line_to_line",
    1e3: "is in volts and has been taken as kilovolts: take out ratio",
    1e-3: "is in kilovolts: set ratio = 1000",
    3**0.5 * 1e-3: "is in kilovolts and line to line: set ratio = 1000 and line_to_line",
}


def doubts(model: MeasurementModel, learner: Learner, closed: Bools) -> list[Advice]:
    """Each piece of advice names the buses whose rows it puts in doubt."""
    return [*_voltage_levels(model, learner, closed), *_channels(model, learner), *_branches(model, learner, closed)]


def restless(model: MeasurementModel, correction: Complexes, repeated: Bools) -> list[Advice]:
    """On the channels that fit only with a correction which has had to be changed again and again."""
    channels = repeated & (abs(np.log(correction)) > LARGEST_CORRECTION)
    buses = tuple(model.grid.topology.bus_ids[bus] for bus in np.unique(model.channel_bus[channels]))
    if not buses:
        return []
    text = (
        f"The channels at {_named(buses)} keep moving against those around them. Check their clock and their "
        "instrument transformers, and which buses the site file has their branches join."
    )
    return [Advice("wiring", text, buses)]


def _voltage_levels(model: MeasurementModel, learner: Learner, closed: Bools) -> list[Advice]:
    level, advice = learner.level, []
    for channel in np.flatnonzero(
        model.is_voltage & model.energised(closed) & ((level < LOWEST_VOLTAGE) | (level > HIGHEST_VOLTAGE))
    ):
        bus, size = model.grid.topology.bus_ids[model.row_bus[channel]], float(level[channel])
        factor = min(FACTORS, key=lambda one: abs(np.log(size / one)))
        likely = (
            f"Most likely it {FACTORS[factor]}"
            if abs(np.log(size / factor)) < 0.12
            else f"Check the bus's base_kv, or set ratio = {1 / size:.3g}"
        )
        advice.append(
            Advice(
                "wiring",
                f"{model.grid.channels[channel]} reads {size:.3g} times the base voltage of bus {bus}. {likely}.",
                (bus,),
            )
        )
    return advice


def _channels(model: MeasurementModel, learner: Learner) -> list[Advice]:
    layout, estimate, channels = model.layout, learner.estimate, slice(model.channels)
    off = (abs(layout.gain(estimate.value)) - CLEAR * np.sqrt(layout.gain(estimate.variance)) > LARGEST_GAIN_ERROR).any(
        axis=0
    )
    advice = []
    for channel in np.flatnonzero(off):
        gain, bus = estimate.gain[channel], model.grid.topology.bus_ids[model.row_bus[channel]]
        text = (
            f"{model.grid.channels[channel]} agrees with the channels around it only if it reads {abs(gain):.3g} times "
            f"the true value, turned by {np.angle(gain, deg=True):.1f} degrees. Check which branch and bus the site "
            "file gives it, and its ratio."
        )
        advice.append(Advice("wiring", text, (bus,)))
    size = np.where(model.is_voltage, NOISIEST / 10, NOISIEST * (learner.level + learner.prior.typical_current))
    noisy = (learner.variance(learner.level) > size**2)[channels] & layout.gain(learner.in_reach)[0]
    if noisy.any():
        buses = tuple(model.grid.topology.bus_ids[bus] for bus in np.unique(model.row_bus[channels][noisy]))
        advice.append(
            Advice(
                "wiring",
                f"The channels at {_named(buses)} fit no grid with the site file's branches. "
                "Check which buses those join, and the PMUs' clocks.",
                buses,
            )
        )
    return advice


def _branches(model: MeasurementModel, learner: Learner, closed: Bools) -> list[Advice]:
    estimate, topology, prior = learner.estimate, model.grid.topology, learner.prior
    branch, margin = estimate.branch, CLEAR * np.sqrt(model.layout.branch(estimate.variance))
    shift = (
        branch[:, SHIFT] - np.nan_to_num(prior.records[:, SHIFT]) + VECTOR_GROUP / 2
    ) % VECTOR_GROUP - VECTOR_GROUP / 2
    angle = abs(np.angle(np.exp(1j * branch[:, ANGLE])))
    as_recorded = abs(branch[:, ANGLE] - prior.records[:, ANGLE]) < NEGATIVE_RESISTANCE
    # A lone current transformer that is reversed makes a line look like a series capacitor.
    currents = (model.grid.current != ABSENT).sum(axis=1) + (model.balance_row != ABSENT)[model.ends].sum(axis=1)
    capacitive = np.sin(branch[:, ANGLE]) > margin[:, ANGLE]
    breaches = {
        "a negative reactance. If it is a series capacitor, give its record; if not, its current is reversed": (
            capacitive & (currents < 2) & ~as_recorded
        ),
        "a negative resistance": (angle - margin[:, ANGLE] > np.pi / 2 + NEGATIVE_RESISTANCE) & ~as_recorded,
        "a turns ratio that no tap gives": abs(branch[:, TAP] - np.nan_to_num(prior.records[:, TAP])) - margin[:, TAP]
        > LARGEST_TAP,
        "a phase shift. If it is a phase shifter, say so with phase_shifter = true": (
            abs(shift) - margin[:, SHIFT] > LARGEST_SHIFT
        )
        & ~model.grid.phase_shifter,
    }
    advice = []
    for what, breach in breaches.items():
        for k in np.flatnonzero(breach & both_ends(closed[: model.branches])):
            buses = tuple(topology.bus_ids[bus] for bus in model.ends[k])
            text = (
                f"Branch {topology.branch_ids[k]} fits its measurements only with {what}. "
                f"Check that it really joins {_named(buses)}."
            )
            advice.append(Advice("wiring", text, buses))
    return advice


def _named(buses: tuple[str, ...]) -> str:
    if len(buses) == 1:
        return f"bus {buses[0]}"
    return (
        f"buses {', '.join(buses[:-1])} and {buses[-1]}"
        if len(buses) <= 6
        else f"{len(buses)} buses, {buses[0]} among them,"
    )
