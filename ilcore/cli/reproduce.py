"""``ilcore reproduce``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ilcore import compendium
from ilcore.errors import InputError


def reproduce(
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[NOTEBOOK]... [-p NAME VALUE]...")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small samples, in build/quick.")] = False,
    out: Annotated[Path | None, typer.Option(help="The folder for figures and tables.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the sweep on this Dask scheduler.")
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="List notebooks and parameters.")] = False,
) -> None:
    """Run notebooks through papermill and write their figures.

    NOTEBOOK is a name (quickstart), a folder (diet) or a path; the default is all of them.
    -p NAME VALUE sets a parameter in each chosen notebook that has it.
    """
    names, overrides = _split(arguments or [])
    execute = compendium.execute
    if scheduler:
        overrides["scheduler"] = scheduler
    if show:
        for name, path in execute.select(names).items():
            print(f"{name}: {', '.join(execute.parameter_names(path))}")
        return
    folder, failures = execute.reproduce(names, quick, out, overrides)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    if failures:
        raise typer.Exit(2 if all(failure.bad_input for failure in failures) else 1)
    print(folder)


def _split(arguments: list[str]) -> tuple[list[str], dict[str, str]]:
    """Typer has no repeatable option of two values, so -p is taken from the arguments."""
    names, overrides, rest = [], {}, list(arguments)
    while rest:
        word = rest.pop(0)
        if word in ("-p", "--parameter"):
            if len(rest) < 2:
                raise InputError("-p needs a name and a value.")
            overrides[rest[0]], rest = rest[1], rest[2:]
        elif word.startswith("-"):
            raise InputError(f"Unknown option: {word}. See 'ilcore reproduce --help'.")
        else:
            names.append(word)
    return names, overrides
