import re
import subprocess
import sys

import pytest

from service.cli import VERBS, main

INTERRUPTED_IMPORT = """
import sys

class Interrupt:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt

sys.meta_path.insert(0, Interrupt())
import service.__main__
"""


def test_ctrl_c_during_start_up_prints_no_traceback():
    ended = subprocess.run([sys.executable, "-c", INTERRUPTED_IMPORT, "model", "case9"], capture_output=True)
    assert (ended.returncode, ended.stderr) == (130, b"")


@pytest.mark.parametrize("verb", [[], *([verb] for verb in VERBS)])
def test_help_shows_no_python_type(verb, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gridjac", *verb, "--help"])
    with pytest.raises(SystemExit, match="0"):
        main()
    shown = capsys.readouterr().out
    assert "Show this message" in shown and not re.findall(r"<[a-zA-Z].*>|list\[", shown)
