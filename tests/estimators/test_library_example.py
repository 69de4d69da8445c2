import re
import runpy
from pathlib import Path


def test_the_example_finds_the_trip_and_the_jacobian(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/library.py"))
    printed = capsys.readouterr().out
    errors = dict(re.findall(r"(\w+): ([\d.]+)% off", printed))
    assert set(errors) == {"tls", "network", "wls"}
    assert all(float(percent) < 2 for percent in errors.values())
    assert re.findall(r"branch_\w+: Branch \w+", printed) == ["branch_opened: Branch L5"]
