"""What has been learned about each voltage and current channel."""

import numpy as np

from estimators.results import CHANNEL_STATES, Calibration, ChannelState
from service.documents.base import Document, numbers
from service.site import Site
from service.site.grid.meters import Meter, Role

_FIGURES = ("noise", "ratio_error", "ratio_stderr", "phase_error", "phase_stderr")


class Channel(Document):
    """What has been learned about one voltage or current channel. A figure that has not been learned is null."""

    name: str
    """As in the site file; the names of three phases, or of p and q, are joined by `+`."""
    role: Role
    """The site file's key that names it, with `tie_` before those of a tie."""
    bus: str
    """Where it stands."""
    branch: str | None
    """The branch or tie that it measures; null for a bus's own voltage or injection."""
    state: ChannelState | None
    """`in_use`, or why its newest samples are not: `missing`, `frozen`, `dead` or `deenergised`. More may be added."""
    noise: float | None
    """The standard deviation in one frame, per unit, along each axis of the phasor."""
    ratio_error: float | None
    """The reading over the true value, less one. An error that all channels share cannot be seen."""
    ratio_stderr: float | None
    """The standard error of `ratio_error`."""
    phase_error: float | None
    """In radians, by which the reading leads the true value."""
    phase_stderr: float | None
    """The standard error of `phase_error`."""


def channels_of(site: Site, calibration: Calibration | None) -> list[Channel]:
    """One for each of the site's meters, in their order."""
    unknown = np.full(len(site.meters), np.nan)
    figures = {name: numbers(getattr(calibration, name) if calibration else unknown) for name in _FIGURES}
    return [
        Channel(
            name=meter.phasor.name,
            role=meter.role,
            bus=site.buses[meter.bus].id,
            branch=_branch_id(site, meter),
            state=CHANNEL_STATES[calibration.state[column]] if calibration else None,
            **{name: values[column] for name, values in figures.items()},
        )
        for column, meter in enumerate(site.meters)
    ]


def largest_error_first(channels: list[Channel]) -> list[Channel]:
    """Those that are missing, frozen or dead, then the rest by their total vector error."""

    def fault(channel: Channel) -> tuple[bool, float]:
        is_faulty = channel.state not in (None, ChannelState.IN_USE, ChannelState.DEENERGISED)
        return is_faulty, abs(complex(channel.ratio_error or 0, channel.phase_error or 0))

    return sorted(channels, key=fault, reverse=True)


def _branch_id(site: Site, meter: Meter) -> str | None:
    if meter.role in ("voltage", "injection"):
        return None
    return (site.ties if meter.role.startswith("tie") else site.branches)[meter.owner].id
