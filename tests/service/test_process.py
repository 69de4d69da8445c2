import subprocess
import sys

STOPPED_WHILE_SOLVING = """
import asyncio, os, signal, time
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu
from service.process import in_background, run_until_signalled

def solve():
    factors = splu(eye_array(5).tocsc())
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(600)

async def serve():
    try:
        await in_background(solve)
    finally:
        print("cleaned up")

run_until_signalled(serve())
"""


def test_a_stop_in_the_middle_of_a_sparse_solve_is_clean():
    ended = subprocess.run([sys.executable, "-c", STOPPED_WHILE_SOLVING], capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "cleaned up\n", "")
