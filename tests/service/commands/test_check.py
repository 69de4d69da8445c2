import re
from pathlib import Path

import pytest

from service.commands.check import check
from service.errors import UsageError

EXAMPLE = (Path(__file__).parents[3] / "examples/site.toml").read_text()
SOURCE = '\n[[source]]\nname = "pdc"\nurl = "tcp://127.0.0.1:4712"\n'


@pytest.fixture
def checked(tmp_path, capsys):
    def run(text):
        (tmp_path / "site.toml").write_text(text)
        check(tmp_path / "site.toml")
        return capsys.readouterr().out

    return run


def test_a_valid_file_is_summed_up(checked):
    summary = checked(EXAMPLE + SOURCE)
    assert "Buses: 4, of which 4 are measured\nBranches: 4\n" in summary and "pdc" in summary
    assert "For `serve`, the site file has no source" in checked(re.sub(r"(?s)\[\[source]].*?\n\n", "", EXAMPLE))


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("\n[windw]", r"line \d+.*window"),
        (SOURCE + 'config_file = "gone.c37"', "source pdc: .*gone.c37"),
        ('\n[[webhook]]\nurl = "http://127.0.0.1/"\nsecret_env = "GRIDJAC_NO_SUCH_VARIABLE"', "secret_env"),
        ('\n[[notify]]\nname = "desk"\nurl = "slak://token"', "notify desk"),
        ('\n[metrics]\nbranches = "all"', "metrics.branches: should be true, false or a list"),
    ],
)
def test_what_serve_would_refuse_is_named(checked, addition, cause):
    with pytest.raises(UsageError, match=cause):
        checked(EXAMPLE + addition)
