"""A whole site file."""

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from estimators.arrays import Complexes
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case, Limits
from estimators.interface import Settings
from estimators.metering import MeteredGrid
from estimators.monitor import Area, split
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.text import did_you_mean
from service.cases import is_case, load_case, warn_of_assumed_kv
from service.errors import USER_ERRORS
from service.site.grid import checks, records
from service.site.grid.keys import Branch, Bus, CaseKeys, Name, Positive, Section, SiteMistake, Tie
from service.site.grid.limits import check_limits, limits_of
from service.site.grid.metering import metered_grid, missing_references, topology_of
from service.site.grid.meters import Contact, Meter, list_contacts, list_meters
from service.site.service_keys import EstimatorKeys, History, Ingest, Metrics, Notify, Receiver, Source, Webhook, Window

FORMAT_VERSION = 1
USUAL_AREAS, LEAST_AREA_BUSES, MOST_AREA_BUSES = 20, 120, 500

Table = TypeVar("Table")
Tables = Annotated[list[Table], BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)]


class TableKeys(Section):
    """The part of a site file that is needed to read a recording, before anything else is known."""

    tables: Tables[TableOptions] = Field(default=[], alias="table")

    def table_options(self, path: Path) -> TableOptions:
        """The first `[[table]]` whose `files` matches a file's name."""
        matching = (table for table in self.tables if fnmatchcase(path.name.casefold(), table.files.casefold()))
        return next(matching, TableOptions())


class Site(TableKeys):
    """A whole site file. Once validated, `buses` and `branches` are complete: they include those of the case."""

    model_config = ConfigDict(frozen=False)

    version: Annotated[int, Field(ge=1, strict=True)] = FORMAT_VERSION
    name: Name | None = None
    base_mva: Positive = 100.0
    case: CaseKeys | None = None
    estimator: EstimatorKeys = EstimatorKeys()
    window: Window = Window()
    history: History = History()
    ingest: Ingest = Ingest()
    metrics: Metrics = Metrics()
    sources: Tables[Source] = Field([], alias="source")
    webhooks: Tables[Webhook] = Field([], alias="webhook")
    notify: Tables[Notify] = Field([])
    buses: Tables[Bus] = Field([], alias="bus", repr=False)
    branches: Tables[Branch] = Field([], alias="branch", repr=False)
    ties: Tables[Tie] = Field([], alias="tie", repr=False)
    _case: Case | None = None
    _records: Parameters | None = None

    @property
    def receivers(self) -> list[Receiver]:
        """All that are sent alerts."""
        return [*self.webhooks, *self.notify]

    @property
    def usual_area_buses(self) -> int:
        """Much of an area's cost is the same at any size, so a very large grid gets larger areas and not more."""
        return min(max(len(self.buses) // USUAL_AREAS, LEAST_AREA_BUSES), MOST_AREA_BUSES)

    def areas(self, usual_buses: int | None = None) -> list[Area]:
        """`usual_buses` stands in for `usual_area_buses`. Neither counts where the site file gives a size."""
        return split(self.grid(), self.estimator.area_buses or usual_buses or self.usual_area_buses)

    def settings(self) -> Settings:
        return Settings(
            forgetting=self.estimator.forgetting,
            false_alarm_hours=self.estimator.false_alarm_hours,
            instrument_error=self.estimator.instrument_error,
            lost_seconds=self.ingest.lost_seconds,
        )

    def records(self) -> Parameters | None:
        """The values in the case, whether or not they are a prior; NaN for a branch that is not in it."""
        return self._records

    @cached_property
    def limits(self) -> Limits:
        return limits_of(self.buses, self.branches, self.base_mva, self._case)

    @cached_property
    def meters(self) -> list[Meter]:
        """One for each column of `Frames.phasors`."""
        return list_meters(self.buses, self.branches, self.ties)

    @cached_property
    def breakers(self) -> list[Contact]:
        """One for each column of `Frames.breakers`."""
        return list_contacts(self.branches, self.ties)

    def grid(self) -> MeteredGrid:
        grid = metered_grid(self.buses, self.branches, self.ties, self.meters, self.breakers)
        if not (self.case and self.case.prior):
            return grid
        return replace(grid, prior=self._records, prior_error=self.case.error, prior_voltage=self._prior_voltage)

    @cached_property
    def _prior_voltage(self) -> Complexes | None:
        """Solved once, and only for a command that estimates."""
        return records.voltage_on_record(self._case, len(self.buses)) if self._case else None

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, keys: object) -> object:
        """Comes first, since a newer file's keys would otherwise be reported as mistakes."""
        version = keys.get("version") if isinstance(keys, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise SiteMistake(f"this gridjac reads version {FORMAT_VERSION}, not {version}; upgrade gridjac", "version")
        return keys

    @model_validator(mode="after")
    def _complete_and_check(self, info: ValidationInfo) -> Self:
        self.sources = _named(self.sources)
        checks.check_unique("bus", "id", (bus.id for bus in self.buses))
        checks.check_unique("branch", "id", (branch.id for branch in self.branches))
        checks.check_unique("tie", "id", (tie.id for tie in self.ties))
        checks.check_unique("source", "name", (source.name for source in self.sources))
        checks.check_unique("webhook", "url", (webhook.name for webhook in self.webhooks))
        checks.check_unique("notify", "name", (notify.name for notify in self.notify))
        with_kv = {bus.id for bus in self.buses if "base_kv" in bus.model_fields_set}
        listed = self.buses
        if self.case:
            self._join(_load_case(self.case.file, folder=info.context or Path()))
        else:
            checks.check_ends(self.branches, self.buses, required=True)
        checks.check_buses(self.buses)
        check_limits(listed, self.buses, self.limits)
        checks.check_ties(self.ties, self.buses, self.branches)
        checks.check_meters(self.meters, self.buses)
        if self._case:
            measured = {self.buses[meter.bus].id for meter in self.meters}
            warn_of_assumed_kv(self._case, measured - with_kv, "; give base_kv under each [[bus]] that is measured")
        self._add_references()
        self._check_metrics()
        return self

    def _check_metrics(self) -> None:
        known = dict.fromkeys(branch.id for branch in self.branches)  # with none, they are yet to be discovered
        for name in self.metrics.branches if known and isinstance(self.metrics.branches, tuple) else ():
            if name not in known:
                raise SiteMistake(
                    f"there is no branch {name!r}{did_you_mean(name, list(known))}", "metrics", "branches"
                )

    def _add_references(self) -> None:
        # A site that names a slack and has no ties keeps its rows: clients and checkpoints depend on them.
        if self.ties or not any(bus.type == "slack" for bus in self.buses):
            for bus in missing_references(topology_of(self.buses, self.branches), self.meters):
                self.buses[bus] = self.buses[bus].model_copy(update={"type": "slack"})

    def _join(self, case: Case) -> None:
        if "base_mva" not in self.model_fields_set:
            self.base_mva = case.base_mva
        self.buses = records.join_buses(self.buses, case)
        checks.check_ends(self.branches, self.buses, required=False)
        self.branches = records.join_branches(self.branches, case)
        self._case = case
        self._records = records.on_record(case, self.base_mva, len(self.buses), len(self.branches))


def _named(sources: list[Source]) -> list[Source]:
    urls = Counter(source.url for source in sources)

    def name(source: Source) -> str:
        return source.name or (source.url if urls[source.url] == 1 else f"{source.url}#{source.idcode}")

    return [source.model_copy(update={"name": name(source)}) for source in sources]


def _load_case(name: str, folder: Path) -> Case:
    path = folder / name
    try:
        return load_case(path if path.suffix or path.is_file() or is_case(path) else name)
    except USER_ERRORS as error:
        raise SiteMistake(str(error), "case", "file") from None
    except OSError as error:
        raise SiteMistake(f"{path}: {error.strerror}", "case", "file") from None
