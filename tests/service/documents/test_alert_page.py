import re
from pathlib import Path

from service.documents.alerts import AlertKind


def test_the_manual_says_what_to_do_about_each_kind():
    page = (Path(__file__).parents[3] / "docs/alerts.md").read_text()
    assert re.findall(r"^## `(\w+)`", page, re.MULTILINE) == list(AlertKind)
