import configparser
import shlex
from pathlib import Path

import typer

from service.commands.serve import serve


def test_the_unit_keeps_its_data_where_it_may_write():
    unit, app = configparser.ConfigParser(interpolation=None, strict=False), typer.Typer()
    unit.read(Path(__file__).parents[2] / "examples/gridjac.service")
    _, verb, *words = shlex.split(unit["Service"]["ExecStart"])
    app.command()(serve)
    given = typer.main.get_command(app).make_context(verb, words).params
    assert (verb, Path(given["data_dir"])) == ("serve", Path("/var/lib", unit["Service"]["StateDirectory"]))
