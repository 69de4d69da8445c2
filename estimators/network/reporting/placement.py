"""Which further PMUs would add most."""

import numpy as np

from estimators.arrays import Bools, both_ends, either_end
from estimators.metering import ABSENT, MeteredGrid
from estimators.network.model.measurement import MeasurementModel
from estimators.results import Advice

MOST_SUGGESTIONS = 3
MOST_NAMED = 20


def placement_advice(grid: MeteredGrid) -> list[Advice]:
    """The best few buses for a PMU on the voltage and on every branch's current, each given those before it.

    A branch counts once when its switching would be seen directly, and once more when its impedance could be learned.
    """
    model = MeasurementModel(grid)
    rows, ends = model.is_channel | model.reads_zero, model.ends
    voltage, balance = model.has_voltage(rows), model.has_balance(rows)
    metered = either_end(grid.current != ABSENT)

    def covered(voltage: Bools, metered: Bools) -> tuple[Bools, Bools]:
        spanned = both_ends(voltage[ends])
        complete = balance & voltage & ~model.at_buses(~spanned & ~metered)
        learnable = spanned & (metered | either_end(complete[ends]))
        return metered | learnable, learnable

    advice = []
    for _ in range(MOST_SUGGESTIONS):
        seen, learnable = covered(voltage, metered)
        newly_seen = np.bincount(ends[~seen].ravel(), minlength=model.buses)
        newly_learned = np.bincount(ends.ravel(), (~learnable[:, None] & voltage[ends[:, ::-1]]).ravel(), model.buses)
        bus = int(np.argmax(newly_seen + newly_learned))
        if not newly_seen[bus] + newly_learned[bus]:
            break
        voltage, metered = voltage | (np.arange(model.buses) == bus), metered | (ends == bus).any(axis=1)
        more_seen, more_learned = (
            int((after & ~before).sum()) for after, before in zip(covered(voltage, metered), (seen, learnable))
        )
        name = grid.topology.bus_ids[bus]
        what = f"A PMU at bus {name}, on its voltage and its branches' currents,"
        if model.has_voltage(rows)[bus]:
            what = f"Metering the currents of the branches at bus {name}"
        counts = {"watch {} directly": more_seen, "measure the impedance of {}": more_learned}
        gains = " and ".join(gain.format(_branches(count)) for gain, count in counts.items() if count)
        text = f"{what} would {gains}."
        advice.append(Advice("placement", text, (name,)))
    return advice


def unwatched_advice(model: MeasurementModel, watched: Bools) -> list[Advice]:
    """Of an area, only on the branches that it answers for."""
    own = model.ring[np.where(model.end_bus == ABSENT, model.buses, model.end_bus).min(axis=1)] == 0
    names = [model.circuit_ids[k] for k in np.flatnonzero(~watched & own)]
    if not names:
        return []
    more = f" and {len(names) - MOST_NAMED} more; /v1/branches marks each" if len(names) > MOST_NAMED else ""
    return [Advice("unwatched", f"A switching would not be noticed now on {', '.join(names[:MOST_NAMED])}{more}.")]


def _branches(count: int) -> str:
    return f"{count} more branch" + ("" if count == 1 else "es")
