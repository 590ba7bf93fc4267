"""The command line: a thin shell on the library's calls."""

import gc
import io
import sys
import warnings

import typer

from ilcore import __version__
from ilcore.cli.app import app as serve_apps
from ilcore.cli.diet import diet
from ilcore.cli.fit import FitCommand, fit
from ilcore.cli.learn import learn
from ilcore.cli.reproduce import reproduce
from ilcore.errors import IlcoreError, SolverError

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
    """Run the command. Bad input exits 2, and a failed solver or notebook 1."""
    # A console in a legacy code page must not crash on θ or an arrow.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Loading the libraries makes many objects and no garbage.
    gc.set_threshold(100_000)
    try:
        app()
    except IlcoreError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
