"""A `gridjac` command as a real process, and what it prints."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.processes import PATIENCE, wait_until


class Command:
    """Runs while inside `with`."""

    def __init__(self, folder, *words, env=None):
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            command = [sys.executable, "-m", "service", *map(str, words)]
            self.process = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def prints(self, pattern):
        """Waits for a match, and returns it."""

        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, self.output
            return match

        return wait_until(found, lambda: self.output)

    def stop(self, signal):
        """Returns the exit code."""
        self.process.send_signal(signal)
        return self.process.wait(PATIENCE)
