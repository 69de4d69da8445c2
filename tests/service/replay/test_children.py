"""Objects in child processes, forked and spawned."""

import subprocess
import sys

import pytest

from service.replay.children import THREADS

SCRIPT = """
import os, threading
from contextlib import closing
from functools import partial
from service.replay.children import Child

if {threaded}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
first, second, broken = Child(partial(list, "ab")), Child(partial(os._exit, 7)), Child(partial(int, "x"))
print(type(first._process).__name__)
with closing(first), closing(second), closing(broken):
    calls = [first.call("append", bytes(1 << 20)), first.call("__len__"), first.call("index", 0), first.call("pop", 0)]
    for call in (*calls, second.call("pop"), broken.call("bit_length")):
        print(type(error).__name__ if (error := call.exception()) else call.result())
"""


@pytest.mark.parametrize("threaded", [False, True])
def test_answers_and_errors_come_back_in_order_and_only_a_lone_thread_forks(threaded):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT.format(threaded=threaded)], text=True, timeout=60)
    kind = "_Fork" if THREADS.is_dir() and not threaded else "Popen"
    assert printed.split() == [kind, "None", "3", "ValueError", "a", "ChildProcessError", "ValueError"]
