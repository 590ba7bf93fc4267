"""A learned model as versioned JSON, with its history."""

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
    return (
        arrays
        | {key: content[key] for key in PLAIN}
        | {
            "outliers": tuple(content["outliers"]),
            "situations": situations,
            "parameter_set": HistorySet(rows, knowledge, flat, situations, unlisted),
        }
    )


def filled(values: list[object], absent: Array) -> Array:
    """Stored numbers, with ``absent`` where JSON has null."""
    numbers = np.array(values, float)
    return np.where(np.isnan(numbers), absent, numbers)
