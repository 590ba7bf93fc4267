"""``ilcore fit``."""

import json
import time
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ilcore
from ilcore.errors import InputError
from ilcore.support.checks import Record
from ilcore.support.clock import start_clock


def fit(
    problem: Annotated[Path, Argument(help="An MPS or LP file, gzipped or not.")],
    observations: Annotated[
        Path, Argument(help="A CSV or xlsx file with a column for each variable.")
    ],
    model: Annotated[str, Option(help="il, gil, mgil or ilo.")] = "il",
    r: Annotated[int | None, Option("-r", help="How many relevant constraints bind.")] = None,
    relevant: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Repeat it, or use commas. The default is every row."),
    ] = None,
    prefer: Annotated[
        list[str] | None, Option(metavar="NAME", help="Constraints to bind first, in order.")
    ] = None,
    loss: Annotated[str, Option(help="l2 (squared) or l1.")] = "l2",
    theta: Annotated[str, Option(help="signed or nonnegative.")] = "signed",
    omega: Annotated[
        float | None, Option(help="The weight of fit against preferred constraints.")
    ] = None,
    tau: Annotated[float | None, Option(help="MGIL stops before a step that costs more.")] = None,
    max_steps: Annotated[int | None, Option(help="MGIL stops after this many steps.")] = None,
    solver: Annotated[str, Option(help="auto, faces, scip, highs or another Pyomo name.")] = "auto",
    time_limit: Annotated[float | None, Option(help="Seconds.")] = None,
    confidence: Annotated[
        float | None, Option(metavar="LEVEL", help="Add confidence sets for z and θ, such as 0.95.")
    ] = None,
    decimal: Annotated[str | None, Option(help="'.' or ',', if the file leaves it open.")] = None,
    save: Annotated[Path | None, Option(help="Write the whole result, for ilcore.load.")] = None,
    json_output: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Learn the decision behind a spreadsheet of observations, and the objectives that explain it."""
    if save and save.resolve() in (problem.resolve(), observations.resolve()):
        raise InputError("--save must not be one of the input files.")
    forward = ilcore.read_problem(problem, theta)
    X = ilcore.read_observations(observations, forward, decimal)
    _, deadline = start_clock(time_limit)
    shared: Record = {"loss": loss, "solver": solver, "time_limit": time_limit}
    goals: Record = {"r": r, "relevant": relevant or (), "preferred": prefer or ()}
    goals |= {"omega": omega, "tau": tau, "max_steps": max_steps}
    result = ilcore.analyse(X, forward, model, **goals | shared)
    region = None
    if confidence is not None:
        shared["time_limit"] = max(deadline - time.monotonic(), 0)
        with warnings.catch_warnings():
            for given in (ilcore.FarObservationsWarning, ilcore.MixedObservationsWarning):
                warnings.simplefilter("ignore", given)
            region = ilcore.uncertainty(X, forward, confidence, **shared)
    if save:
        ilcore.save(result, save)
    print(_as_json(result, region) if json_output else _as_text(result, region))


def _as_json(result: "ilcore.Fit | ilcore.Path", region: "ilcore.Uncertainty | None") -> str:
    content = ilcore.as_json(result)
    if region:
        content["confidence"] = region.to_dict()
    return json.dumps(content, indent=1)


def _as_text(result: "ilcore.Fit | ilcore.Path", region: "ilcore.Uncertainty | None") -> str:
    last_step = result[-1] if isinstance(result, ilcore.Path) else None
    return "\n\n".join(each.to_text() for each in (result, last_step, region) if each)
