"""Keeps computing off the event loop, and bounds how much of it clients can cause."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from fastapi import HTTPException

MOST_REMEMBERED = 256
REST = 4.0  # an answer is not made again for so many times the processor time that it took
MOST_COSTLY_REQUESTS = 4  # running or waiting

Answer = TypeVar("Answer")


@dataclass
class _Remembered:
    """A cached answer, with the version of the input that it was made from."""

    version: object
    answer: "asyncio.Future[Any]"
    rests_until: float = float("inf")


class AnswerCache:
    """A cache that makes each answer once for each version of its input, however many clients ask."""

    def __init__(self) -> None:
        self._remembered: OrderedDict[Hashable, _Remembered] = OrderedDict()

    async def get(self, key: Hashable, version: object, make: Callable[[], Answer], quick: bool = False) -> Answer:
        """`quick` work is done on the event loop, since handing it to a thread would take longer."""
        known = self._remembered.get(key)
        if not known or (known.version is not version and time.monotonic() >= known.rests_until):
            loop = asyncio.get_running_loop()
            known = self._remembered[key] = _Remembered(version, loop.create_future())
            if quick:
                known.answer.set_result(_attempt(make, known))
            else:
                known.answer = loop.run_in_executor(None, _attempt, make, known)
        self._remembered.move_to_end(key)
        if len(self._remembered) > MOST_REMEMBERED:
            self._remembered.popitem(last=False)
        answer: Answer | Exception = await asyncio.shield(known.answer)
        if isinstance(answer, Exception):
            raise answer.with_traceback(None) if isinstance(answer, ValueError) else answer
        return answer


def _attempt(make: Callable[[], Answer], remembered: _Remembered) -> Answer | Exception:
    started = time.thread_time()
    try:
        return make()
    except Exception as error:  # raised again for everyone who asked
        return error
    finally:
        remembered.rests_until = time.monotonic() + REST * (time.thread_time() - started)


class RequestQueue:
    """A queue that lets costly requests through one at a time, and turns them away once a few are waiting."""

    def __init__(self, most: int = MOST_COSTLY_REQUESTS) -> None:
        self._turn = asyncio.Lock()
        self._most, self._admitted = most, 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._admitted >= self._most:
            raise HTTPException(429, "too many costly requests are waiting; try again shortly", {"Retry-After": "1"})
        self._admitted += 1
        try:
            async with self._turn:
                yield
        finally:
            self._admitted -= 1
