"""A process's long-running jobs, which can be stopped and started one by one."""

import asyncio
from collections.abc import Callable

from service.roles.supervision import Job


class Jobs:
    """A process's running jobs, by name."""

    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[object]] = {}
        self._ended: asyncio.Future[asyncio.Task[object]] = asyncio.get_running_loop().create_future()

    async def replace(self, name: str, job: Callable[[], Job] | None) -> None:
        """Waits until the job of this name has cleaned up, and then starts another in its place, if one is given."""
        if task := self._tasks.get(name):
            if not task.cancelling():  # a second cancellation would cut its last writes short
                task.cancel()
            await asyncio.wait([task])
            self._tasks.pop(name, None)
        if job:
            self._tasks[name] = asyncio.create_task(job())
            self._tasks[name].add_done_callback(self._note_end)
            await asyncio.sleep(0)  # a task that is cancelled before it has begun cleans nothing up

    async def stop(self) -> None:
        await asyncio.gather(*(self.replace(name, None) for name in self._tasks))

    async def wait(self) -> None:
        """Until a job ends by itself. Its error is raised as it is."""
        (await asyncio.shield(self._ended)).result()

    def _note_end(self, task: "asyncio.Task[object]") -> None:
        if not task.cancelled() and not self._ended.done():
            self._ended.set_result(task)
