"""An object in a child process, whose methods are called by pickles on a pipe.

`multiprocessing` would run the user's script again in each child, unless that script had a `__main__` guard.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from threadpoolctl import threadpool_limits

from service.process import child_options, keep_freed_memory

THREADS = Path("/proc/self/task")


class Child:
    """It ends when its input closes, however this process dies. Make all children before calling any."""

    def __init__(self, make: Callable[[], object]) -> None:
        """`make` gives the object, and must be fit for pickling."""
        self._process = _Fork(make) if _may_fork() else _spawn()
        self._unsent = [] if isinstance(self._process, _Fork) else [make]
        self._calls, self._answers = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def call(self, name: str, *arguments: object) -> Future[Any]:
        """Calls a method, after those that were called before."""
        for message in (*self._unsent, (name, arguments)):
            self._calls.submit(self._send, pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        self._unsent = []
        return self._answers.submit(self._receive)

    def close(self) -> None:
        self._process.kill()
        for threads in self._calls, self._answers:
            threads.shutdown(cancel_futures=True)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(BrokenPipeError):
                pipe.close()
        self._process.wait()

    def _send(self, message: bytes) -> None:
        assert self._process.stdin
        self._process.stdin.write(message)
        self._process.stdin.flush()

    def _receive(self) -> Any:
        assert self._process.stdout
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError(f"an estimating process ended with code {self._process.wait()}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _may_fork() -> bool:
    """A fork has no imports to wait for. It is safe only if no other thread can be holding a lock."""
    return THREADS.is_dir() and len(list(THREADS.iterdir())) == 1


def _spawn() -> subprocess.Popen[bytes]:
    code = f"from {__name__} import _answer_spawned; _answer_spawned()"
    return subprocess.Popen([sys.executable, "-P", "-c", code], **child_options())


class _Fork:
    """As much of `Popen` as a `Child` needs."""

    def __init__(self, make: Callable[[], object]) -> None:
        (calls, to_child), (from_child, answers) = os.pipe(), os.pipe()
        self._code: int | None = None
        if not (pid := os.fork()):
            try:
                os.setpgid(0, 0)  # Ctrl-C is for the parent alone
                # A pipe that stayed open in here would hide the parent's end from its other children.
                os.dup2(calls, 0)
                os.dup2(answers, 1)
                os.closerange(3, max(calls, to_child, from_child, answers) + 1)
                with open(0, "rb") as reader, open(1, "wb") as writer:
                    _answer(make, reader, writer)
            finally:
                os._exit(1)  # it has no use once the parent has gone, and must not run the parent's clean-up
        os.close(calls)
        os.close(answers)
        self._pid, self.stdin, self.stdout = pid, os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb")

    def kill(self) -> None:
        if self._code is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        if self._code is None:
            self._code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self._code


def _answer_spawned() -> None:
    with suppress(EOFError):
        _answer(pickle.load(sys.stdin.buffer), sys.stdin.buffer, sys.stdout.buffer)


def _answer(make: Callable[[], object], calls: IO[bytes], answers: IO[bytes]) -> None:
    sys.stdout, made = sys.stderr, None
    threadpool_limits(1)
    keep_freed_memory()
    with suppress(Exception):  # the first call makes it again, and carries the error back
        made = make()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            name, arguments = pickle.load(calls)
            try:
                made = made or make()
                answer = getattr(made, name)(*arguments)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
