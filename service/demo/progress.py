"""How far the demo's start has come."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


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
