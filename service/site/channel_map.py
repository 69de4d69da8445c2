"""From the channels that are sent, in volts and amps, to the site's meters in per unit."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from estimators.arrays import Complexes, Floats, Ints
from estimators.metering import Frames
from pmu_adapters.batch import Batch, Layout
from pmu_adapters.text import did_you_mean
from service.errors import UsageError
from service.site.grid.meters import Meter, voltages_beside
from service.site.model import Site

_KINDS = ("phasors", "analogs", "digitals")
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3
_NAMED_IN_A_MESSAGE = 3
_LARGEST_CALIBRATION = 1.25  # a ratio further from 1, either way, is a conversion


@dataclass(frozen=True)
class _Need:
    """Where the site file names a channel, and the buses that depend on it."""

    place: str
    buses: tuple[str, ...]


class ChannelMap:
    """The conversion from the channels that are sent to a site's frames in per unit.

    `layout` names the channels that the site needs. `frames` is quickest on a batch in just that layout.
    """

    def __init__(self, site: Site) -> None:
        meters = site.meters
        self._bus_ids = tuple(bus.id for bus in site.buses)
        self._needs = _needs(site)
        phasors, analogs, digitals = (tuple(self._needs[kind]) for kind in _KINDS)
        self.layout = Layout(phasors, analogs, digitals)

        self._scale = np.array([_scale(meter, site) for meter in meters], complex)
        # The phasors lie in the meters' order: one for a channel, three for phases, none for p and q.
        widths = np.array([len(meter.phasor.phasor_names) for meter in meters], int)
        first = widths.cumsum() - widths
        self._single, self._three_phase, self._from_power = (np.flatnonzero(widths == n) for n in (1, 3, 0))
        self._single_source, self._phase_a = first[self._single], first[self._three_phase]
        voltages = voltages_beside(meters)
        self._power_voltage = np.array([voltages[column] for column in self._from_power], int)

        self._breaker_source = _positions(digitals, [contact.breaker.channel for contact in site.breakers])
        self._inverted = np.array([contact.breaker.inverted for contact in site.breakers], bool)
        self._keys = {name: m.phasor for m in meters for name in m.phasor.phasor_names + m.phasor.analog_names}
        self._columns = lru_cache(maxsize=8)(self._find_columns)

    def frames(self, batch: Batch) -> Frames:
        """A batch in any layout, in per unit. A channel that it lacks is NaN."""
        phasors, analogs, digitals = self._needed(batch)
        bits = digitals[:, self._breaker_source]
        with np.errstate(invalid="ignore", over="ignore"):
            per_unit = self._per_unit(phasors, analogs)
        per_unit[~np.isfinite(per_unit)] = np.nan
        return Frames(batch.time_us, per_unit, np.where(self._inverted, 1 - bits, bits))

    def batch(self, frames: Frames) -> Batch:
        """The channels that would give these frames. Where the site takes three phases, they are balanced."""
        values = frames.phasors.astype(complex)
        values[:, self._from_power] *= values[:, self._power_voltage].conj()
        values /= self._scale
        phasors = np.empty((len(frames), len(self.layout.phasors)), complex)
        phasors[:, self._single_source] = values[:, self._single]
        for phase, turn in enumerate(POSITIVE_SEQUENCE):
            phasors[:, self._phase_a + phase] = values[:, self._three_phase] / (3 * turn)
        power = values[:, self._from_power]
        analogs = np.stack([power.real, -power.imag], axis=2).reshape(len(frames), 2 * power.shape[1])
        digitals = np.empty((len(frames), len(self.layout.digitals)))
        digitals[:, self._breaker_source] = np.where(self._inverted, 1 - frames.breakers, frames.breakers)
        singles = phasors.astype(np.complex64), analogs.astype(np.float32), digitals.astype(np.float32)
        return Batch(self.layout, frames.time_us.astype(np.int64), *singles)

    def without_double_conversion(self, batch: Batch) -> Batch:
        """Undoes a table's `Conversion` for each channel that the site converts with `ratio` or `line_to_line`."""
        undone = {}
        for name, unit, connection in batch.layout.conversions:
            keys = self._keys.get(name)
            if keys and max(keys.ratio, 1 / keys.ratio) > _LARGEST_CALIBRATION:
                undone[name] = unit * connection
            elif keys and keys.line_to_line:
                undone[name] = connection
        if not undone:
            return batch
        phasors, analogs = (
            getattr(batch, kind) / np.array([undone.get(name, 1) for name in getattr(batch.layout, kind)], np.float32)
            for kind in _KINDS[:2]
        )
        return replace(batch, phasors=phasors, analogs=analogs)

    def buses_served(self, layout: Layout) -> tuple[str, ...]:
        """The buses that have a channel in a stream, in the site's order."""
        needs = (self._needs[kind].get(name) for kind in _KINDS for name in getattr(layout, kind))
        served = {bus for need in needs if need for bus in need.buses}
        return tuple(bus for bus in self._bus_ids if bus in served)

    def check(self, layouts: Iterable[Layout]) -> None:
        """Raises a UsageError if the site needs a channel that none of the streams has."""
        layouts = list(layouts)
        sent = {kind: {name for layout in layouts for name in getattr(layout, kind)} for kind in _KINDS}
        missing = [(kind, name) for kind in _KINDS for name in self._needs[kind] if name not in sent[kind]]
        if not self.layout.phasors:
            raise UsageError("the site file names no channel; give its buses a voltage, and their currents")
        if missing:
            lines = [self._describe_missing(kind, name, sent) for kind, name in missing[:_NAMED_IN_A_MESSAGE]]
            if more := len(missing) - len(lines):
                lines.append(f"and {more} more; `gridjac inspect` lists the channels of a source")
            raise UsageError("\n".join(lines))

    def _describe_missing(self, kind: str, name: str, sent: dict[str, set[str]]) -> str:
        message = f"no source has channel {name!r}, {self._needs[kind][name].place}"
        if other := next((other for other in _KINDS if name in sent[other]), None):
            return f"{message}, among its {kind}; it is one of the {other}"
        # A channel that the site already uses is not what was meant.
        return message + did_you_mean(name, sent[kind] - self._needs[kind].keys())

    def _needed(self, batch: Batch) -> tuple[Complexes, Floats, Floats]:
        if all(getattr(batch.layout, kind) == getattr(self.layout, kind) for kind in _KINDS):
            return batch.phasors, batch.analogs, batch.digitals
        phasors, analogs, digitals = self._columns(batch.layout)
        blank = np.full((len(batch), 1), np.nan, np.float32)
        return (
            np.hstack([batch.phasors, blank])[:, phasors],
            np.hstack([batch.analogs, blank])[:, analogs],
            np.hstack([batch.digitals, blank])[:, digitals],
        )

    def _find_columns(self, layout: Layout) -> list[Ints]:
        return [_positions(getattr(layout, kind), getattr(self.layout, kind)) for kind in _KINDS]

    def _per_unit(self, phasors: Complexes, analogs: Floats) -> Complexes:
        if len(self._single) == len(self._scale):
            return np.asarray(phasors * self._scale)
        values = np.zeros((len(phasors), len(self._scale)), complex)
        values[:, self._single] = phasors[:, self._single_source]
        values[:, self._three_phase] = sum(
            phasors[:, self._phase_a + phase] * turn for phase, turn in enumerate(POSITIVE_SEQUENCE)
        )
        values[:, self._from_power] = analogs[:, ::2] - 1j * analogs[:, 1::2]
        values *= self._scale
        with np.errstate(divide="ignore"):
            values[:, self._from_power] /= values[:, self._power_voltage].conj()  # I = conj(S / V)
        return values


def _needs(site: Site) -> dict[str, dict[str, _Need]]:
    needs: dict[str, dict[str, _Need]] = {kind: {} for kind in _KINDS}
    for meter in site.meters:
        need = _Need(meter.place, (site.buses[meter.bus].id,))
        needs["phasors"].update(dict.fromkeys(meter.phasor.phasor_names, need))
        needs["analogs"].update(dict.fromkeys(meter.phasor.analog_names, need))
    for contact in site.breakers:
        needs["digitals"][contact.breaker.channel] = _Need(contact.place, ())
    return needs


def _positions(names: Sequence[str], wanted: Sequence[str]) -> Ints:
    """Where each wanted name is; -1, the column of NaN, for one that is not there."""
    position = {name: index for index, name in enumerate(names)}
    return np.array([position.get(name, -1) for name in wanted], int)


def _scale(meter: Meter, site: Site) -> complex:
    phasor, base_kv = meter.phasor, site.buses[meter.bus].base_kv
    if phasor.p:
        base = site.base_mva
    elif meter.is_voltage:
        base = 1e3 * base_kv / (1 if phasor.line_to_line else 3**0.5)
    else:
        base = 1e3 * site.base_mva / (3**0.5 * base_kv)
    # The positive sequence of AB, BC and CA leads that of A, B and C by 30 degrees.
    degrees = phasor.angle_deg - (30 if phasor.line_to_line and phasor.phases else 0)
    return cmath.rect((-1 if phasor.reversed else 1) * phasor.ratio / base, math.radians(degrees))
