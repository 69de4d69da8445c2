"""How far the audit can vouch for each branch and each row now."""

import numpy as np

from estimators.arrays import Bools, Ints, both_ends, either_end
from estimators.network.detection.audit import Audit
from estimators.network.reporting.view import View
from estimators.network.switchgear import Switchgear
from estimators.results import ROW_REASONS, Advice, RowReason


def watched(view: View, audit: Audit, switchgear: Switchgear) -> Bools:
    """The circuits whose switching would be noticed. The residuals need the channels around one in the anchor too."""
    model = view.operators.model
    seen = audit.ends.watched(view.frame, view.closed) | switchgear.has_breaker
    if audit.anchors:
        lost = model.is_channel[: model.channels] & (np.isnan(view.frame) | np.isnan(audit.anchors.newest.frame))
        short = np.bincount(model.channel_bus[lost], minlength=model.buses) > 0
        hidden = model.hidden(model.is_channel & ~np.append(lost, [False] * model.buses) | model.reads_zero)
        blind = either_end(np.where(hidden[:, None], model.with_neighbours(short)[model.ends], short[model.ends]))
        seen[: model.branches] |= switchgear.noticeable & ~blind
    # Closing onto a dead spur takes no current, so only a voltage there can show it.
    island = model.islands(view.in_service)
    sighted = np.isin(island, island[model.has_voltage(model.usable(view.frame, view.closed))])
    seen[: model.branches] &= (
        view.in_service | both_ends(sighted[model.ends]) | switchgear.has_breaker[: model.branches]
    )
    return seen & ~switchgear.ambiguous


def demotion(view: View, audit: Audit, watched: Bools, doubts: list[Advice]) -> Ints:
    """For each bus, why its rows cannot be good however precise they are: an index into ROW_REASONS."""
    model = view.operators.model
    unknown = ~view.solver.measured
    if audit.anchors:  # a voltage that has come back counts once it has been held against the model
        audited = model.usable(np.where(np.isnan(audit.anchors.newest.frame), np.nan, view.frame), view.closed)
        unknown |= model.has_voltage(view.usable) & ~model.has_voltage(audited)
    doubted = np.isin(model.grid.topology.bus_ids, [bus for advice in doubts for bus in advice.buses])
    reason = np.zeros(model.buses, int)
    for why, buses in (
        (RowReason.UNWATCHED, model.at_buses(~watched)),
        (RowReason.UNMEASURED, unknown | model.at_buses(view.in_service & either_end(unknown[model.ends]))),
        (RowReason.MISFIT, model.with_neighbours(audit.episode.suspect)),
        (RowReason.IMPLAUSIBLE, model.with_neighbours(doubted)),
    ):
        reason[buses] = ROW_REASONS.index(why)
    return reason
