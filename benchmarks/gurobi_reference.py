"""GIL written directly for Gurobi, as tightly as we know how. It shares no code with ilcore."""

import gurobipy as gp
import numpy as np
from scipy.optimize import linprog

from ilcore import LinearProblem
from ilcore.support.checks import Array

L1_FORMS = ("deviations", "piecewise", "pieces")


def solve_with_gurobi(
    X: Array,
    problem: LinearProblem,
    r: int,
    time_limit: float,
    form: str = "l2",
    slack: float = 1e-4,
) -> tuple[float, float, float]:
    """The distance, Gurobi's own solve time, and its gap. ``form`` is "l2" or one of ``L1_FORMS``.

    Each M is the row's exact largest slack, and multipliers are left out, since any binding row
    supplies a θ. Neither those linear programs nor building the model is timed.
    """
    lengths = np.linalg.norm(problem.A, axis=1)
    A, b, mean = problem.A / lengths[:, None], problem.b / lengths, X.mean(axis=0)
    box = list(zip(problem.lower, problem.upper))
    M = np.array([-linprog(-a, -A, -b, bounds=box).fun for a in A]) - b
    settings = {"OutputFlag": 0, "Threads": 1, "TimeLimit": time_limit}
    with gp.Env(params=settings) as environment, gp.Model(env=environment) as model:
        y = model.addMVar(len(mean), lb=problem.lower - mean, ub=problem.upper - mean)
        v = model.addMVar(len(A), vtype="B")
        slacks = A @ y + (A @ mean - b)
        model.addConstr(slacks <= M * (1 - v))
        model.addConstr(slacks >= slack * (1 - v))
        model.addConstr(v.sum() == r)
        _set_loss(model, y, X - mean, form)
        model.optimize()
        if not model.SolCount:
            return np.inf, model.Runtime, np.inf
        errors = np.abs(X - mean - y.X)
        distance = float((errors**2).sum() if form == "l2" else errors.sum())
        unproved = (model.ObjVal - model.ObjBound) * (len(X) if form == "l2" else 1)
        return distance, model.Runtime, unproved / (distance or 1)


def _set_loss(model: gp.Model, y: gp.MVar, X: Array, form: str) -> None:
    count = len(X)
    if form == "l2":
        model.setObjective(y @ y)
    elif form == "deviations":
        above, below = model.addMVar(X.shape, obj=1), model.addMVar(X.shape, obj=1)
        model.addConstr(y.reshape((1, -1)) - X == above - below)
    for variable, column in zip(y.tolist(), X.T) if form in ("piecewise", "pieces") else ():
        corners = np.concatenate([[column.min() - 100], np.sort(column), [column.max() + 100]])
        values = np.abs(corners[:, None] - column).sum(axis=1)
        if form == "piecewise":
            model.setPWLObj(variable, corners.tolist(), values.tolist())
            continue
        middle, slopes = (count + 1) // 2, 2 * np.arange(count + 1) - count
        moves = model.addMVar(count + 1, ub=np.diff(corners), obj=np.abs(slopes))
        model.addConstr(
            variable == corners[middle] + np.where(np.arange(count + 1) < middle, -1, 1) @ moves
        )
