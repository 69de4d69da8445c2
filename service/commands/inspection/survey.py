"""Sums up a source's batches, stream by stream."""

from collections.abc import Iterator

import numpy as np

from pmu_adapters.batch import Batch, Layout
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally
from service.commands.inspection.report import Inspection, PhasorReading, Reading, Stream
from service.commands.inspection.timing import Timing
from service.documents.base import iso_time, number

MAX_LAYOUTS = 4096
RATE_TOLERANCE = 0.1
FRAMES_TO_JUDGE = 10
CLOCK_TOLERANCE_SECONDS = 1.0


class _Stretch:
    """The frames of one stream under one configuration."""

    def __init__(self, first: Batch) -> None:
        self.layout = first.layout
        self.timing = Timing(first.layout.rate, int(first.time_us[0]))
        self._missing = np.zeros(len(self.layout.phasors), int)
        self._alive = np.zeros(len(self.layout.phasors), bool)

    def add(self, batch: Batch, arrived_at: float | None) -> None:
        self.timing.add(batch.time_us, arrived_at)
        missing = np.isnan(batch.phasors)
        self._missing += missing.sum(axis=0)
        self._alive |= ((batch.phasors != 0) & ~missing).any(axis=0)
        self._last = batch.phasors[-1].astype(complex), batch.analogs[-1].tolist(), batch.digitals[-1].tolist()

    def channels(self) -> list[PhasorReading]:
        phasors = self._last[0]
        columns = zip(self.layout.phasors, abs(phasors), np.angle(phasors, deg=True), self._missing.tolist())
        return [
            PhasorReading(name=name, magnitude=number(magnitude), angle_deg=number(angle), missing=missing)
            for name, magnitude, angle, missing in columns
        ]

    def analogs(self) -> list[Reading]:
        return [Reading(name=name, value=number(value)) for name, value in zip(self.layout.analogs, self._last[1])]

    def digitals(self) -> list[Reading]:
        return [Reading(name=name, value=number(value)) for name, value in zip(self.layout.digitals, self._last[2])]

    def dead_stations(self) -> list[str]:
        stations = [name.partition("/")[0] for name in self.layout.phasors]
        alive = {station for station, is_alive in zip(stations, self._alive) if is_alive}
        return [station for station in dict.fromkeys(stations) if station not in alive]


class Survey:
    """The running totals of a source's batches, from which an `Inspection` is made."""

    def __init__(self) -> None:
        self._stretches: dict[Layout, _Stretch] = {}

    def add(self, batch: Batch, arrived_at: float | None = None) -> None:
        """`arrived_at` is the host's clock, in Unix seconds, and is left out for files."""
        if not len(batch):
            return
        if batch.layout not in self._stretches:
            if len(self._stretches) >= MAX_LAYOUTS:
                raise InputError(f"there are more than the limit of {MAX_LAYOUTS} streams and configurations")
            self._stretches[batch.layout] = _Stretch(batch)
        self._stretches[batch.layout].add(batch, arrived_at)

    def report(self, source: str, state: str, tally: Tally) -> Inspection:
        histories = self._histories()
        streams = [_stream(source, history) for history in histories]
        warnings = [text for stream, history in zip(streams, histories) for text in _warnings(stream, history[-1])]
        return Inspection(
            source=source,
            state=state,
            header=tally.header,
            streams=streams,
            dropped=dict(tally.dropped),
            flagged=tally.flagged_by_station(),
            last_error=tally.last_error,
            warnings=[*tally.warnings, *warnings],
        )

    def _histories(self) -> list[list[_Stretch]]:
        """Under one IDCODE, stretches that follow each other are one device, and those that overlap are two."""
        histories: dict[int | None, list[list[_Stretch]]] = {}
        for stretch in self._stretches.values():
            namesakes = histories.setdefault(stretch.layout.idcode, [])
            if earlier := next((one for one in namesakes if one[-1].timing.last_us < stretch.timing.first_us), None):
                earlier.append(stretch)
            else:
                namesakes.append([stretch])
        return [history for namesakes in histories.values() for history in namesakes]


def _stream(source: str, history: list[_Stretch]) -> Stream:
    last, timings = history[-1], [stretch.timing for stretch in history]
    missing = sum(timing.missing for timing in timings)
    return Stream(
        source=source,
        idcode=last.layout.idcode,
        data_frames=sum(timing.frames for timing in timings),
        first_time=iso_time(timings[0].first_us),
        last_time=iso_time(last.timing.last_us),
        rate=last.layout.rate,
        observed_rate=last.timing.observed_rate,
        nominal_hz=last.layout.nominal_hz,
        completeness=round(1 - missing / sum(timing.slots for timing in timings), 6),
        missing_frames=missing,
        repeated_frames=sum(timing.repeated for timing in timings),
        out_of_order_frames=sum(timing.out_of_order for timing in timings),
        off_slot_frames=sum(timing.off_slot for timing in timings),
        configuration_changes=len(history) - 1,
        clock_offset_seconds=last.timing.clock_offset,
        lateness_seconds=last.timing.lateness,
        channels=last.channels(),
        analogs=last.analogs(),
        digitals=last.digitals(),
    )


def _warnings(stream: Stream, last: _Stretch) -> Iterator[str]:
    name = "the recording" if stream.idcode is None else f"stream {stream.idcode}"
    observed = stream.observed_rate if last.timing.frames >= FRAMES_TO_JUDGE else None
    if observed and abs(observed / stream.rate - 1) > RATE_TOLERANCE:
        yield f"{name} should have {stream.rate:g} frames a second, and has {observed:g}"
    if abs(offset := stream.clock_offset_seconds or 0) > CLOCK_TOLERANCE_SECONDS:
        side = "ahead of" if offset > 0 else "behind"
        yield f"the timestamps of {name} are {abs(offset):,.1f} s {side} this host's clock"
    if dead := last.dead_stations():
        yield f"every phasor is zero or missing in every frame of {', '.join(dead)}"
