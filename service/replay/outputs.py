"""The files that `replay` writes. Each takes its name only once it is whole, so a failed run replaces nothing."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from estimators.errors import EstimationError
from estimators.results import RowStatus
from estimators.stability import stability
from service.documents.export import EXPORTS
from service.documents.jacobian import Scaling, entry_of, place_of
from service.errors import UsageError
from service.replay import tables
from service.replay.plot import Point, entry_label, figure_of
from service.replay.run import Outcome, Snapshot
from service.site import Site

PLOT_SECONDS = 1.0  # between its points, unless --every says otherwise
MOST_PANELS = 12

_TABLES = {"--out": tables.ENTRY_COLUMNS, "--branches": tables.BRANCH_COLUMNS, "--alerts": tables.ALERT_COLUMNS}
_MARGIN = "Smallest singular value"


class Outputs:
    """The files that one replay writes.

    Tables are written as the snapshots come, so a long series takes no more memory than a short one.
    """

    def __init__(
        self,
        site: Site,
        scaling: Scaling,
        out: Path | None,
        branches: Path | None,
        alerts: Path | None,
        plot: Path | None,
        entries: Sequence[str],
        every: float | None,
    ) -> None:
        paths = {"--out": out, "--branches": branches, "--alerts": alerts, "--plot": plot}
        self._paths = {flag: path for flag, path in paths.items() if path}
        self._site, self._series = site, every is not None
        self._entries = list(dict.fromkeys(_entry_names(text, site, scaling) for text in entries))
        self.every_seconds = PLOT_SECONDS if plot and every is None else every
        self._writers: dict[str, tables.Writer] = {}
        self._curves: dict[str, list[Point]] = {}

    def check(self, inputs: Sequence[Path], force: bool) -> None:
        """Before the run, which may be long."""
        if self._series and not self._paths.keys() & {"--out", "--branches", "--plot"}:
            raise UsageError("--every needs a file for the series: give --out, --branches or --plot")
        if self._entries and not self._paths.keys() & {"--out", "--plot"}:
            raise UsageError("--entry chooses what --out and --plot hold; give one of them")
        if "--plot" in self._paths and len(self._entries) > MOST_PANELS:
            raise UsageError(f"--plot shows at most {MOST_PANELS} entries, not {len(self._entries)}")
        if len({path.resolve() for path in self._paths.values()}) < len(self._paths):
            raise UsageError(f"{', '.join(self._paths)} each need a file of their own")
        for flag, path in self._paths.items():
            if _format(path) not in (formats := self._formats(flag)):
                raise UsageError(f"{flag} {path}: the name should end in one of .{', .'.join(formats)}")
            if _format(path) == "parquet" and not find_spec("pyarrow"):
                raise UsageError(f"{flag} {path}: writing Parquet needs pyarrow; pip install 'gridjac[parquet]'")
            if not path.parent.is_dir():
                raise UsageError(f"{flag} {path}: there is no folder {path.parent}")
            if path.exists() and any(read.exists() and path.samefile(read) for read in inputs):
                raise UsageError(f"{flag} {path}: that is one of the files being read")
            if path.is_dir():
                raise UsageError(f"{flag} {path}: that is a folder")
            if path.exists() and not force:
                raise UsageError(f"{path} exists; --force overwrites it")

    @contextmanager
    def writing(self) -> Iterator[None]:
        with ExitStack() as files:
            self._drafts = {flag: files.enter_context(_drafted(path)) for flag, path in self._paths.items()}
            for flag, path in self._paths.items():
                if writer := tables.WRITERS.get(_format(path)):
                    self._writers[flag] = files.enter_context(writer(self._drafts[flag], _TABLES[flag]))
            yield

    def add(self, snapshot: Snapshot) -> None:
        if self._series:
            self._write_rows(snapshot)
        if "--plot" in self._paths:
            for label, point in self._points(snapshot):
                self._curves.setdefault(label, []).append(point)

    def finish(self, outcome: Outcome) -> None:
        report = outcome.report
        if not self._series:
            self._write_rows(outcome.last)
        if write := self._writers.get("--alerts"):
            write(tables.alert_rows(report.alerts))
        if (out := self._paths.get("--out")) and "--out" not in self._writers:
            export = EXPORTS.get(_format(out))
            content = export.write(outcome.last.jacobian) if export else report.jacobian.model_dump_json().encode()
            self._drafts["--out"].write_bytes(content)
        if plot := self._paths.get("--plot"):
            figure_of(self._curves, report.alerts).savefig(self._drafts["--plot"], format=_format(plot), dpi=110)

    def _formats(self, flag: str) -> Sequence[str]:
        if flag == "--plot":
            return "png", "svg", "pdf"
        whole = flag == "--out" and not self._series and not self._entries
        return [*dict.fromkeys([*tables.WRITERS, *EXPORTS, "json"] if whole else tables.WRITERS)]

    def _write_rows(self, snapshot: Snapshot) -> None:
        if write := self._writers.get("--out"):
            write(tables.entry_rows(snapshot.jacobian, self._entries))
        if write := self._writers.get("--branches"):
            write(tables.branch_rows(snapshot, self._site))

    def _points(self, snapshot: Snapshot) -> Iterator[tuple[str, Point]]:
        jacobian = snapshot.jacobian
        for names in self._entries:
            value, stderr, status = entry_of(jacobian, *names)
            yield entry_label(*names), Point(jacobian.time_us, value, stderr, status == RowStatus.GOOD)
        if not self._entries:
            try:
                margin = stability(snapshot.unscaled)
            except EstimationError:
                yield _MARGIN, Point(jacobian.time_us, math.nan, math.nan, False)
            else:
                value, stderr = margin.min_singular_value, margin.min_singular_value_stderr or math.nan
                yield _MARGIN, Point(jacobian.time_us, value, stderr, set(jacobian.row_status) == {RowStatus.GOOD})


def _format(path: Path) -> str:
    return path.suffix[1:].lower()


def _entry_names(text: str, site: Site, scaling: Scaling) -> tuple[str, str]:
    """A bus's id may hold a slash, so the cut is where a column's name begins."""
    names = re.fullmatch(r"(.+?)/((?:theta|V|lnV):.+)", text) or re.fullmatch(r"(.+?)/(.+)", text)
    if not names:
        raise UsageError(f"--entry {text}: give a row and a column, as in P:4/theta:5")
    topology = site.grid().topology
    by_log = scaling == Scaling.LN_V
    columns = [f"ln{label}" if by_log and label.startswith("V:") else label for label in topology.column_labels]
    place_of(topology.row_labels, columns, names[1], names[2])
    return names[1], names[2]


@contextmanager
def _drafted(path: Path) -> Iterator[Path]:
    path = path.resolve()  # a link keeps pointing at the file
    if path.exists() and not path.is_file():  # a pipe is written to, and cannot be replaced
        yield path
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.touch()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
