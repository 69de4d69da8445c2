"""Tells the terminal what happens. It hears of the service only over HTTP, as any client would."""

import asyncio
import math
import time
from contextlib import suppress

import httpx
import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from estimators.results import Jacobian, RowStatus
from service.demo.switchboard import Switchboard
from service.documents.alerts import Alert, AlertKind
from service.documents.base import Document, iso_time, parse_time_us
from service.documents.jacobian import JacobianDocument
from service.roles.supervision import together
from service.simulator import Wire, row_errors

POLL_SECONDS = 0.5
POLL_SECONDS_PER_BUS = 0.001  # a large Jacobian is costly to read
CAUGHT_UP_US = 5_000_000  # behind the simulator, at which the backlog counts as learned
SETTLE_US = 1_000_000  # from a switching to the estimate that is judged


class RowError(Document):
    """The 2-norm of a row's error over that of the true row."""

    median: float
    worst: float

    def __str__(self) -> str:
        return f"row error against the truth: median {self.median:.2%}, worst {self.worst:.2%}"


class Narrator:
    """The demo's running commentary on the terminal."""

    def __init__(self, switchboard: Switchboard) -> None:
        self.ready = asyncio.Event()  # set once the backlog has been learned
        self.row_error: RowError | None = None
        self._physics = switchboard.physics
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self.progress = StartProgress(self._console, self._physics.start_us)
        self._report_from_us: float = 0
        self._on_record = self._physics.jacobian()
        switchboard.on_switching = self._tell_switching

    def introduce(self, url: str, wire: Wire, streams: list[str], backlog: float) -> None:
        case = self._physics.case
        told = "which buses the branches join, and no impedance"
        if wire.simulation.records:
            told = "a planning case with errors in it"
        self._console.print(
            f"Simulating {case.name}: noisy PMUs at {wire.pmus} of {case.topology.buses} buses send C37.118 on "
            f"{streams[0]}"
            f"{' and further ports' if streams[1:] else ''}, from {backlog:g} s ago.\n"
            f"The service is told {told}. Ctrl-C stops.\n"
        )
        self._console.print(Text.assemble("  Dashboard  ", (f"{url}/", "bold cyan"), "  (click a line to trip it)"))
        self._console.print(f"  Jacobian   curl {url}/v1/jacobian\n  Alerts     curl -N {url}/v1/alerts/stream\n")

    async def follow(self, url: str) -> None:
        async with httpx.AsyncClient(base_url=url, timeout=None, trust_env=False) as client:
            while True:
                with suppress(httpx.TransportError):  # a service that has failed says why itself
                    await together(self._tell_alerts(client), self._tell_errors(client))
                await asyncio.sleep(POLL_SECONDS)

    async def _tell_alerts(self, client: httpx.AsyncClient) -> None:
        async with client.stream("GET", "/v1/alerts/stream") as stream:
            async for line in stream.aiter_lines():
                if line.startswith("data:"):
                    alert = Alert.model_validate_json(line.removeprefix("data:"))
                    delay_ms = (parse_time_us(alert.detected_at) - parse_time_us(alert.time)) / 1000
                    style = "green" if alert.kind == AlertKind.BRANCH_CLOSED else "red"
                    self._say("alert", f"{alert.kind} after {delay_ms:.0f} ms: {alert.message}", style)

    async def _tell_errors(self, client: httpx.AsyncClient) -> None:
        """Keeps `row_error` fresh, and prints it after the backlog and after each switching."""
        while True:
            await asyncio.sleep(POLL_SECONDS + POLL_SECONDS_PER_BUS * self._physics.case.topology.buses)
            answer = await client.get("/v1/jacobian")
            if answer.is_success:
                self._judge(JacobianDocument.model_validate_json(answer.content).arrays())

    def _judge(self, estimate: Jacobian) -> None:
        self.progress.reached(estimate.time_us)
        truth = self._physics.jacobian(estimate.time_us)
        errors = row_errors(estimate, truth)
        if np.isnan(errors).all() or time.time() * 1e6 - estimate.time_us > CAUGHT_UP_US:
            return
        self.row_error = RowError(median=float(np.nanmedian(errors)), worst=float(np.nanmax(errors)))
        if estimate.time_us < self._report_from_us:
            return
        text = f"{estimate.row_status.count(RowStatus.GOOD)} of {len(errors)} rows good; {self.row_error}"
        if (unchanged := np.nanmax(row_errors(self._on_record, truth))) > 10 * self.row_error.worst:
            text += f" (a model that missed the trip: {unchanged:.0%})"
        self.progress.finish()
        self._say("estimate", text, "cyan")
        self._report_from_us = math.inf
        self.ready.set()

    def _tell_switching(self, branch: str, closed: bool) -> None:
        topology = self._physics.case.topology
        start, end = (topology.bus_ids[bus] for bus in topology.ends[topology.branch_ids.index(branch)])
        action = "closes" if closed else "a fault to ground trips"
        self._say("simulator", f"{action} {branch}, from bus {start} to bus {end}", "yellow")
        self._report_from_us = time.time() * 1e6 + SETTLE_US

    def _say(self, who: str, text: str, style: str) -> None:
        clock = iso_time(int(time.time() * 1e6))[11:19]
        self._console.print(Text.assemble((clock, "dim"), (f"  {who:<9}  ", f"bold {style}"), text))


class StartProgress:
    """A bar on a terminal while inside `with`, until the backlog has been learned."""

    def __init__(self, console: Console, start_us: int) -> None:
        self._start_us = start_us
        columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("Starting the service", total=None)

    def __enter__(self) -> None:
        self._bar.start()

    def __exit__(self, *_: object) -> None:
        self.finish()

    def reached(self, time_us: int) -> None:
        """Takes the time of the newest estimate."""
        done, total = (time_us - self._start_us) / 1e6, time.time() - self._start_us / 1e6
        text = f"Learning from the backlog: {done:.0f} of {total:.0f} s"
        self._bar.update(self._task, description=text, completed=done, total=total)

    def finish(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
