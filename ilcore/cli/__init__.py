"""The command line: a thin shell on the library's calls."""

import errno
import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from typing import NoReturn

import typer

from ilcore import __version__
from ilcore.cli.app import app as serve_apps
from ilcore.cli.diet import diet
from ilcore.cli.fit import FitCommand, fit
from ilcore.cli.learn import learn
from ilcore.cli.reproduce import reproduce
from ilcore.errors import IlcoreError, SolverError
from ilcore.support.files import NO_ROOM
from ilcore.support.text import SPELL_OUT

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(context_settings={"ignore_unknown_options": True})(reproduce)
app.command(cls=FitCommand)(fit)
app.command()(learn)
app.command()(diet)
app.command("app")(serve_apps)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ilcore {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    """Inverse Learning: the optimal decision behind noisy observations."""


def main() -> None:
    """Run the command. Bad input exits 2, and a failed solver, notebook or machine 1."""
    # A console in a legacy code page must not crash on θ or an arrow.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Loading the libraries makes many objects and no garbage.
    gc.set_threshold(100_000)
    if sys.stdout is None:
        _fail("Cannot write the output: standard output is closed.", 1)
    try:
        _run()
    except IlcoreError as error:
        _fail(str(error), 1 if isinstance(error, SolverError) else 2)
    except MemoryError:
        _fail("Out of memory. Use fewer observations or a smaller model, or free some memory.", 1)
    except OSError as error:
        _fail(_described(error), 1)


def _run() -> None:
    try:
        app()
    except SystemExit as ending:
        # Typer turns a closed pipe into a silent exit.
        if isinstance(ending.__context__, BrokenPipeError):
            raise ending.__context__ from None
        # Output that waits in the buffer must fail here, and not as Python shuts down.
        sys.stdout.flush()
        raise


def _described(error: OSError) -> str:
    if error.errno == errno.ENOMEM:
        return "Out of memory."
    reason = error.strerror or str(error)
    if error.filename is not None:
        return f"{error.filename}: {reason}."
    if error.errno in (*NO_ROOM, errno.EPIPE, errno.EBADF):
        return f"Cannot write the output: {reason}."
    return f"{reason}."


def _fail(message: str, status: int) -> NoReturn:
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        # Python flushes again as it exits, and would report the same failure at length.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
