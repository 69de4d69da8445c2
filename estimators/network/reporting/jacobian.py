"""The Jacobian and its standard errors.

With T_ij = V_i conj(Y_ij V_j) for each branch from bus i to a bus j, and S_i the power into the bus's branches and
shunt (Zimmerman, MATPOWER Technical Note 2),

    dS_i / dtheta_j = -j T_ij          dS_i / dtheta_i = j sum_j T_ij
    dS_i / d|V_j| = T_ij / |V_j|       dS_i / d|V_i| = (2 S_i - sum_j T_ij) / |V_i|.

The diagonal is written with S_i and not with Y_ii, as S_i is measured where the shunts in Y_ii cannot be told apart.
The errors are those of each T_ij's magnitude and angle, and of S_i.
"""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends
from estimators.metering import ABSENT
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, SHIFT, TAP
from estimators.network.model.parameters import KNOWN_ADMITTANCE
from estimators.network.reporting.view import View
from estimators.results import Jacobian

METHOD = "network"
YOUNG = 150  # frames, at which the doubt about the noise itself doubles each variance


def jacobian(view: View, demotion: Ints) -> Jacobian:
    """`demotion` is for each bus."""
    model = view.operators.model
    topology, served = model.grid.topology, _served(view)
    branch, end = np.nonzero(view.in_service[:, None] & served[model.ends])
    own, other, buses = model.ends[branch, end], model.ends[branch, 1 - end], np.flatnonzero(served)
    voltage, size = view.voltage, abs(view.voltage)
    transfer = voltage[own] * (view.ports[branch, end, 1 - end] * voltage[other]).conj()
    by_size, by_angle = (variance[branch] for variance in _transfer_variance(view))

    # The errors of a bus's branches share those of its own instruments, so they partly add up in step.
    total = np.zeros(model.buses, complex)
    np.add.at(total, own, transfer)
    common = (
        view.solver.stderr[buses] ** 2
        * (np.bincount(own, minlength=model.buses)[buses] > 1)
        * view.solver.measured[buses]
    )
    power_variance = _power_variance(view)[buses]

    def entry(term: Complexes, by_size: Floats, by_angle: Floats | float) -> tuple[Complexes, Complexes]:
        """The term, and the variances of its real and imaginary parts as one complex number."""
        real, imaginary = term.real**2, term.imag**2
        return term, real * by_size + imaginary * by_angle + 1j * (imaginary * by_size + real * by_angle)

    parts = [  # the row's bus, whether the column is a magnitude, the column's bus, the value and the variance
        (own, 0, other, *entry(-1j * transfer, by_size, by_angle)),
        (own, 0, own, *entry(1j * transfer, by_size, by_angle)),
        (own, 1, other, *entry(transfer / size[other], by_size, by_angle)),
        (own, 1, own, *entry(-transfer / size[own], by_size, by_angle)),
        (buses, 0, buses, 0 * total[buses], entry(1j * total[buses], common, 0)[1]),
        (
            buses,
            1,
            buses,
            2 * view.bus_power[buses] / size[buses],
            entry(total[buses], common, 0)[1] + 4 * power_variance,
        ),
    ]
    count, place = len(topology.row_buses), np.full((2, model.buses), ABSENT)
    place[0, topology.angle_buses] = np.arange(len(topology.angle_buses))
    place[1, topology.magnitude_buses] = np.arange(len(topology.angle_buses), count)
    row = np.concatenate([place[:, part[0]] for part in parts], axis=1).ravel()
    column = np.tile(np.concatenate([place[part[1], part[2]] for part in parts]), 2)
    value, variance = (np.concatenate([part[k] for part in parts]) for k in (3, 4))
    wanted = (row != ABSENT) & (column != ABSENT)
    places, entries = np.unique((row * count + column)[wanted], return_inverse=True)
    value, variance = (
        np.bincount(entries, np.append(x.real, x.imag)[wanted], len(places)).astype(float) for x in (value, variance)
    )
    labels = topology.row_labels, topology.column_labels
    return Jacobian(
        view.time_us, METHOD, *labels, *np.divmod(places, count), value, np.sqrt(variance), demotion[topology.row_buses]
    )


def _served(view: View) -> Bools:
    model, live = view.operators.model, abs(view.voltage) > 0
    lacking = view.in_service & ~(view.has_admittance & both_ends(live[model.ends]))
    return model.at_buses(view.in_service) & ~model.at_buses(lacking)


def _transfer_variance(view: View) -> tuple[Floats, Floats]:
    """For each branch, of the magnitude of T as a share, and of its angle.

    Parallel circuits that look alike are known only as a sum, whose error they share while all are in service.
    """
    model, estimate = view.operators.model, view.operators.learner.estimate
    own = model.layout.branch(estimate.variance)
    circuits, all_in = (np.bincount(model.corridor, x, model.branches)[model.corridor] for x in (None, view.in_service))
    series = np.where((circuits == all_in)[:, None], estimate.corridor_variance * circuits[:, None], own[:, :2])
    series = series * (1 + YOUNG / max(view.operators.learner.blocks.frames, 1))
    magnitude = (
        np.expm1(2 * np.sqrt(np.minimum(series[:, MAGNITUDE], 9))) / 2
    ) ** 2  # a wide log-normal has a long tail
    # However faint a branch that is not yet known may look, it could be as strong as most.
    typical = view.operators.learner.prior.typical_admittance * np.exp(-estimate.branch[:, MAGNITUDE])
    magnitude = np.maximum(magnitude, typical**2 * (series[:, MAGNITUDE] > KNOWN_ADMITTANCE**2))
    magnitude = magnitude + view.operators.learner.disputed**2 / 4
    levels = np.where(view.solver.measured, view.solver.stderr, np.minimum(view.solver.stderr, 0.01))[model.ends] ** 2
    return magnitude + levels.sum(axis=1), series[:, ANGLE] + own[:, SHIFT] + view.solver.drop_variance


def _power_variance(view: View) -> Complexes:
    """For each bus, of P and of Q as one complex number."""
    model, learner = view.operators.model, view.operators.learner
    own, spread = model.layout.branch(learner.estimate.variance), learner.prior.gain_spread
    flow = abs(np.nan_to_num(view.end_power)) ** 2
    stiffness = abs(view.ports[:, 0, 1]) ** 2
    active = flow * own[:, MAGNITUDE, None] + (stiffness * view.solver.drop_variance)[:, None]
    modelled = active + 1j * (active + (stiffness * own[:, TAP] + view.in_service * own[:, CHARGING] / 4)[:, None])
    variance = np.zeros(model.buses, complex)
    np.add.at(
        variance,
        model.ends,
        np.where(model.has_current(view.usable)[: model.branches], flow * spread**2 * (1 + 1j), modelled),
    )
    measured = abs(np.nan_to_num(view.bus_power)) ** 2 * spread**2 * (1 + 1j)
    return np.where(model.has_balance(view.usable), measured, variance)
