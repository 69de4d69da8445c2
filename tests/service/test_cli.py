import subprocess
import sys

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
