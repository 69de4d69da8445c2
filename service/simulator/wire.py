"""A simulation as its user would meet it: C37.118 streams in volts and amps, and the site file that reads them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.metering import ABSENT, Frames
from pmu_adapters.c37118.codec import Config, Encoder, Phasor, Station
from pmu_adapters.errors import InputError
from service.errors import UsageError
from service.simulator.instruments import Readings, in_channel_order
from service.simulator.records import matpower_text
from service.simulator.simulation import Simulation
from service.site import Site, case_branches, case_buses, site_toml

ASSUMED_KV = 138.0  # where a case gives no base voltage
PMUS_PER_STREAM = 120  # keeps a configuration frame under the 64 kB that C37.118 allows


@dataclass(frozen=True, eq=False)
class _Pmu:
    """One simulated station, and the columns that it sends."""

    station: Station
    phasors: list[int]  # its columns of `Frames.phasors`
    breakers: list[int]  # and of `Frames.breakers`


@dataclass(frozen=True, eq=False)
class _Stream:
    """One simulated stream's encoder, and the columns that it sends."""

    encoder: Encoder
    phasors: Ints
    breakers: Ints


class Wire:
    """The encoders of a simulation's streams, whose IDCODEs are 1, 2 and so on."""

    def __init__(self, simulation: Simulation, pmus_per_stream: int = PMUS_PER_STREAM, nominal_hz: int = 60) -> None:
        self.simulation = simulation
        base_kv = simulation.physics.case.base_kv
        self._base_kv = np.where(base_kv > 0, base_kv, ASSUMED_KV)
        self._nominal_hz = checked_nominal(nominal_hz)
        self._line_voltage = np.full_like(simulation.grid.current, ABSENT)
        if simulation.grid.line_voltage is not None:
            self._line_voltage = simulation.grid.line_voltage
        self._base = self._volts_and_amps()
        pmus = self._pmus()
        self._streams = [
            self._stream(idcode, pmus[first : first + pmus_per_stream])
            for idcode, first in enumerate(range(0, len(pmus), pmus_per_stream), 1)
        ]
        self.encoders = [stream.encoder for stream in self._streams]

    @property
    def pmus(self) -> int:
        return sum(len(encoder.config.stations) for encoder in self.encoders)

    def encode(self, frames: Frames) -> list[list[bytes]]:
        """Each stream's data frames."""
        seconds = (frames.time_us - self.simulation.physics.start_us) / 1e6
        hertz = self._nominal_hz + self.simulation.meters.off_nominal_hz(seconds)[:, None]
        if isinstance(frames, Readings):
            hertz += frames.excursion_hz[:, None]
        return [
            stream.encoder.data(
                frames.time_us,
                frames.phasors[:, stream.phasors] * self._base[stream.phasors],
                hertz=hertz,
                digitals=frames.breakers[:, stream.breakers],
            )
            for stream in self._streams
        ]

    def paths(self, path: Path) -> list[Path]:
        """`path` itself for one stream. For several, each has its IDCODE after the stem."""
        numbered = [path.with_stem(f"{path.stem}-{encoder.config.idcode}") for encoder in self.encoders]
        return numbered if len(numbered) > 1 else [path]

    def record(self, path: Path, runs: Iterable[Frames]) -> list[Path]:
        """Writes a .c37 file for each stream, and returns their `paths`."""
        paths = self.paths(path)
        for target, encoder in zip(paths, self.encoders):
            target.write_bytes(encoder.cfg2())
        for frames in runs:
            for target, data in zip(paths, self.encode(frames)):
                with target.open("ab") as file:
                    file.writelines(data)
        return paths

    def site(self, urls: Sequence[str] = (), **more: object) -> Site:
        """With a source for each stream's URL, and `more` keys such as `estimator={"also": ["wls"]}`."""
        return Site.model_validate(self._site_keys(urls) | more)

    def site_file(self, urls: Sequence[str] = (), **more: object) -> str:
        """The same as `site`, as TOML."""
        return site_toml(self._site_keys(urls) | more)

    def case_keys(self, file: str) -> dict[str, object]:
        """The keys by which a site file names the simulation's records as its prior. Empty if it has none."""
        return {"case": {"file": file, "prior": True}} if self.simulation.records else {}

    def write_records(self, path: Path) -> dict[str, object]:
        """Writes the simulation's records, if it has any, and returns their `case_keys`."""
        if self.simulation.records:
            path.write_text(matpower_text(self.simulation.records))
        return self.case_keys(str(path))

    def _site_keys(self, urls: Sequence[str]) -> dict[str, object]:
        case, grid = self.simulation.physics.case, self.simulation.grid

        def channels(**columns: int) -> dict[str, object]:
            return {key: grid.channels[column] for key, column in columns.items() if column != ABSENT}

        branches = case_branches(case)
        for branch, (keys, current, voltage) in enumerate(zip(branches, grid.current, self._line_voltage)):
            keys |= channels(from_current=current[0], to_current=current[1])
            keys |= channels(from_voltage=voltage[0], to_voltage=voltage[1])
            if grid.breaker[branch] != ABSENT:
                keys["breaker"] = self._breaker_channel(branch)
        buses = case_buses(case)
        for bus, keys in enumerate(buses):
            keys["base_kv"] = float(self._base_kv[bus])
            keys |= channels(voltage=grid.voltage[bus], injection=grid.injection[bus])
            if grid.zero_injection[bus]:
                keys["zero_injection"] = True
        return {
            "name": f"{case.name} (simulated)",
            "base_mva": case.base_mva,
            "source": [{"url": url, "idcode": idcode} for idcode, url in enumerate(urls, 1)],
            "bus": buses,
            "branch": branches,
        }

    def _breaker_channel(self, branch: int) -> str:
        topology = self.simulation.grid.topology
        return f"BUS{topology.bus_ids[topology.ends[branch, 0]]}/CB{branch + 1}"

    def _volts_and_amps(self) -> Floats:
        """One per unit, for each phasor."""
        case, grid = self.simulation.physics.case, self.simulation.grid
        volts = self._base_kv * 1e3 / 3**0.5
        amps = case.base_mva * 1e6 / (3 * volts)
        columns = in_channel_order(grid.voltage, grid.injection, grid.current, self._line_voltage)
        ends = grid.topology.ends
        bases: Floats = in_channel_order(volts, amps, amps[ends], volts[ends])[columns != ABSENT]
        return bases

    def _pmus(self) -> list[_Pmu]:
        grid = self.simulation.grid
        phasors = _by_station(grid.channels)
        breakers = _by_station(self._breaker_channel(int(k)) for k in np.flatnonzero(grid.breaker != ABSENT))
        return [
            _Pmu(
                Station(
                    name,
                    phasors=tuple(Phasor(channel, current=channel.startswith("I")) for channel in channels),
                    digitals=tuple(breakers[name]),
                    idcode=idcode,
                    nominal_hz=self._nominal_hz,
                ),
                list(channels.values()),
                list(breakers[name].values()),
            )
            for idcode, (name, channels) in enumerate(phasors.items(), 1)
        ]

    def _stream(self, idcode: int, pmus: list[_Pmu]) -> _Stream:
        config = Config(idcode, tuple(pmu.station for pmu in pmus), self.simulation.physics.rate)
        encoder = Encoder(config)
        try:
            encoder.cfg2()
        except InputError as error:
            raise UsageError(f"{len(pmus)} PMUs are too many for one stream: {error}") from None
        return _Stream(
            encoder,
            np.array([column for pmu in pmus for column in pmu.phasors], int),
            np.array([column for pmu in pmus for column in pmu.breakers], int),
        )


def checked_nominal(hertz: int) -> int:
    if hertz not in (50, 60):
        raise UsageError(f"C37.118 knows a nominal frequency of 50 or 60 Hz, not {hertz}")
    return hertz


def _by_station(names: Iterable[str]) -> defaultdict[str, dict[str, int]]:
    """The position of each STATION/CHANNEL."""
    stations: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for position, name in enumerate(names):
        station, channel = name.split("/")
        stations[station][channel] = position
    return stations
