"""A learned model as versioned JSON, with its history."""

import hashlib
import math

import numpy as np

from ilcore.core.saving import write_json
from ilcore.learning.knowledge import Knowledge
from ilcore.learning.objectives import HistorySet
from ilcore.learning.situations import Situations
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Record
from ilcore.support.files import FileName

ARRAYS = ("theta", "X", "fitted", "held_out", "repeated")
PLAIN = ("outliers", "is_exact", "status", "seconds")
# After a time limit, a summary has this long for the parameter set.
SUMMARY_SECONDS = 1.0
# A stored decision must cost no more than θ's optimum, to within this share of the cost's terms.
_STORED_ACCURACY = 1e-6


def write_model(model: Record, path: FileName) -> None:
    """A problem that shares the matrices of the one before it is stored as its sides alone."""
    objectives, situations = model["parameter_set"], model["situations"]
    problems = [situations.problems[0].to_record()]
    for last, problem in zip(situations.problems, situations.problems[1:]):
        is_shared = problem.A is last.A and problem.integer is last.integer
        problems.append({"sides": problem.sides} if is_shared else problem.to_record())
    content = {key: model[key] for key in (*ARRAYS, *PLAIN)} | {
        "problems": problems,
        "features": situations.features,
        "names": situations.names,
        "labels": list(situations.labels),
        "rows": objectives.rows,
        "flat": objectives.flat,
        "known": [objectives.knowledge.lower, objectives.knowledge.upper],
        "unlisted": list(objectives.unlisted.items()),
        "theta_checksum": _checksum(model["theta"]),
        "incomplete": model["incomplete"],
    }
    write_json("learned", content, path)


def model_arguments(content: Record) -> Record:
    """Those of ``LearnedModel``, from what :func:`write_model` wrote."""
    problems: list[LinearProblem] = []
    for record in content["problems"]:
        if "sides" in record:
            last = problems[-1]
            outward = np.repeat([-1, 1], [len(last.sides) - len(last.upper), len(last.upper)])
            problems.append(last.with_sides(filled(record["sides"], outward * np.inf)))
        else:
            problems.append(LinearProblem.from_record(record))
    names = tuple(content["names"])
    features = None if content["features"] is None else np.array(content["features"], float)
    situations = Situations(problems, features, names, content["labels"])
    rows, flat = (np.array(content[key], float).reshape(-1, len(names)) for key in ("rows", "flat"))
    knowledge = Knowledge(*filled(content["known"], np.array([[-np.inf], [np.inf]])))
    unlisted = {k: np.array(vertex, float) for k, vertex in content["unlisted"]}
    arrays = {key: np.array(content[key], float) for key in ARRAYS}
    shapes = [(len(names),), *[(len(problems), len(situations.variables))] * 4]
    if [array.shape for array in arrays.values()] != shapes:
        raise ValueError("its tables do not match its problems.")
    _require_own_theta(content, arrays, situations, knowledge)
    return (
        arrays
        | later_fields(content)
        | {key: content[key] for key in PLAIN}
        | {
            "outliers": tuple(content["outliers"]),
            "situations": situations,
            "parameter_set": HistorySet(rows, knowledge, flat, situations, unlisted),
        }
    )


def later_fields(content: Record) -> Record:
    """The fields of a model that not every file has."""
    return {
        "incomplete": int(content.get("incomplete", 0)),
        "summary_seconds": SUMMARY_SECONDS if content["status"] == "time_limit" else math.inf,
    }


def _checksum(theta: Array) -> str:
    """It shows an edit, even one that changes no past decision. It is no guard against forgery."""
    return hashlib.sha256((theta + 0.0).astype("<f8").tobytes()).hexdigest()[:16]


def _require_own_theta(
    content: Record, arrays: dict[str, Array], situations: Situations, knowledge: Knowledge
) -> None:
    theta = arrays["theta"]
    if "theta_checksum" in content:
        if content["theta_checksum"] != _checksum(theta):
            raise ValueError("its θ is not the one that was saved with it.")
        return
    # Without a checksum, θ must at least lead to the decisions that were fitted in time.
    is_allowed = (knowledge.lower <= theta) & (theta <= knowledge.upper)
    if not (is_allowed.all() and theta.any()):
        raise ValueError("its θ is no objective that the known costs allow.")
    for k in np.flatnonzero(~np.isnan(arrays["fitted"]).any(axis=1)).tolist():
        cost = situations.costs(k, theta)
        stored = arrays["fitted"][k]
        best = situations.solve(k, cost)
        room = _STORED_ACCURACY * np.abs(cost).sum() * (1 + np.abs(stored).max())
        if best is None or cost @ (stored - best) > room:
            raise ValueError(f"its θ does not lead to its fitted decision in row {k}.")


def filled(values: list[object], absent: Array) -> Array:
    """Stored numbers, with ``absent`` where JSON has null."""
    numbers = np.array(values, float)
    return np.where(np.isnan(numbers), absent, numbers)
