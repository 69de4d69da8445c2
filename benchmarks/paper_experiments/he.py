"""He et al., "Data-driven Estimation of the Power Flow Jacobian Matrix in High Dimensional Space".

The paper gives its daily loads and its errors only as pictures, so the sizes below are ours.
"""

from dataclasses import replace

import numpy as np

from benchmarks.paper_experiments.recordings import Figure, Recording, nine_buses, shaken
from estimators.batch import TanhNetwork
from estimators.grid.power_flow import scheduled_power

DAILY_SWING = 0.2
RELATIVE, ABSOLUTE = 0.02, 0.005  # the fluctuation of each injection, as in Chen et al.'s equation 23
ANGLE_NOISE = 1e-4  # radians
BURSTS = {"3": (slice(60, 100), 0.04 + 0.05j), "5": (slice(50, 90), 0.03 + 0.02j)}  # the paper's, in per unit
METHODS = {"LSE": "lse", "TLS": "tls-joint", "GLS": "gls"}
DAY, TRAINING = 9600, 8400


def percent_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    return 100 * np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def day(rng: np.random.Generator, points: int, swing: float = DAILY_SWING) -> Recording:
    """It ends at the mean load, where the truth is taken."""
    case = nine_buses()
    level = 1 - swing * np.sin(np.linspace(0, 2 * np.pi, points))
    return Recording.solved(case, shaken(np.outer(level, scheduled_power(case)), rng, RELATIVE, ABSOLUTE))


def with_bursts(recording: Recording, rng: np.random.Generator) -> Recording:
    power = recording.voltage * recording.current.conj()
    for bus, (span, size) in BURSTS.items():
        p, q = rng.standard_normal((2, span.stop - span.start))
        power[span, recording.case.topology.bus_ids.index(bus)] += size.real * p + 1j * size.imag * q
    return replace(recording, current=(power / recording.voltage).conj())


def with_angle_noise(recording: Recording, rng: np.random.Generator) -> Recording:
    """The current turns with the voltage, so P and Q stay exact."""
    turn = np.exp(1j * ANGLE_NOISE * rng.standard_normal(recording.voltage.shape))
    return replace(recording, voltage=recording.voltage * turn, current=recording.current * turn)


def least_squares(rng: np.random.Generator) -> list[Figure]:
    medium = day(rng, 240)
    scenes = {
        "9,600 points": day(rng, DAY),
        "2,400 points": day(rng, 2400),
        "240 points": medium,
        "96 points": day(rng, 96),
        "White fluctuation": day(rng, 5000, swing=0),
        "Burst of bad P and Q": with_bursts(medium, rng),
        "Angle noise": with_angle_noise(medium, rng),
    }
    figures = []
    for scene, recording in scenes.items():
        truth = recording.truth()
        default = percent_error(recording.default(), truth)
        for label, method in METHODS.items():
            figures.append(Figure(f"{scene}: {label}", np.nan, percent_error(recording.batch(method), truth), default))
    return figures


def neural(rng: np.random.Generator) -> list[Figure]:
    recording = day(rng, DAY)
    topology, voltage, truth = recording.case.topology, recording.voltage, recording.truth()
    power = voltage * recording.current.conj()
    x = np.hstack([np.angle(voltage)[:, topology.angle_buses], abs(voltage)[:, topology.magnitude_buses]])
    y = np.hstack([power.real[:, topology.angle_buses], power.imag[:, topology.magnitude_buses]])
    network = TanhNetwork(x[:TRAINING], y[:TRAINING])
    loads = [topology.row_labels.index(f"P:{bus}") for bus in "579"]
    predicted = percent_error(network.predict(x[TRAINING:])[:, loads], y[TRAINING:, loads])
    derived, default = (percent_error(one, truth) for one in (network.jacobian(x[-1]), recording.default()))
    return [
        Figure("P at the three loads, on the last three hours", np.nan, predicted),
        Figure("The Jacobian", np.nan, derived, default),
    ]
