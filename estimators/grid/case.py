"""A grid whose parameters and operating point are known."""

from dataclasses import dataclass

from estimators.arrays import Complexes, Floats, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Generators:
    """The units in service, in per unit."""

    bus: Ints
    power: Complexes
    minimum: Complexes  # Pmin + jQmin
    maximum: Complexes


@dataclass(frozen=True, eq=False)
class Limits:
    """What a grid is to be run within, in per unit."""

    ratings: Floats  # each branch's apparent power; infinite where it has no rating
    voltage: Floats  # (buses, 2): lowest and highest magnitude


@dataclass(frozen=True, eq=False)
class Case:
    """A grid with its impedances, loads and generators. Make a variant of one with `dataclasses.replace`."""

    name: str
    base_mva: float
    topology: Topology
    parameters: Parameters
    generators: Generators
    load: Complexes  # at each bus, per unit
    voltage: Complexes  # where a power flow starts; the magnitude is the set point at PV and slack buses
    voltage_limits: Floats  # (buses, 2): lowest and highest magnitude
    base_kv: Floats  # line to line
    bus_names: tuple[str, ...] = ()
    circuit_ids: tuple[str, ...] = ()  # what the model calls each branch, which tells parallel circuits apart
    coordinates: Floats | None = None  # (buses, 2): latitude and longitude in degrees; NaN where not known
    assumed_kv: tuple[str, ...] = ()  # the ids of the buses whose base_kv the model does not give
    notes: tuple[str, ...] = ()  # what was left out of the model, or changed, in sentences
    ratings: Floats | None = None  # each branch's apparent power, per unit; infinite where it has no rating
