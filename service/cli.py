"""The `gridjac` command."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

VERBS = ("demo", "serve", "replay", "simulate", "inspect", "init", "check", "model", "state", "design")
INTERRUPTED = 130  # the shell's exit code for Ctrl-C


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gridjac {version('gridjac')}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """The live power flow Jacobian and topology alerts from PMU streams, with no impedance data."""


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run() -> None:
    """The slow imports are in here, so that Ctrl-C during them prints no traceback."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # so that it starts none, and `replay` may fork
    import scipy.linalg  # noqa: F401  (loads BLAS, so that the thread limit applies to it)

    from service.commands.help import Verb, Verbs
    from service.errors import USER_ERRORS
    from service.process import keep_freed_memory

    app = typer.Typer(
        cls=Verbs, callback=_options, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # Importing only the verb that was asked for saves a second of start-up.
    for verb in [word for word in sys.argv[1:2] if word in VERBS] or VERBS:
        app.command(verb, cls=Verb)(getattr(import_module(f"service.commands.{verb}"), verb))
    threadpool_limits(1)  # many small solves run slower on BLAS threads
    keep_freed_memory()
    try:
        app(prog_name="gridjac")
    except USER_ERRORS as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _fail(message: str) -> None:
    """A message may quote a file or a device, which must not steer the terminal."""
    from pmu_adapters.text import printable

    sys.exit("gridjac: " + "\n".join(map(printable, message.split("\n"))))
