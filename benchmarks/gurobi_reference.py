"""GIL written directly for Gurobi, as tightly as we know how. It shares no code with ilcore."""

import gurobipy as gp
import numpy as np
from scipy.optimize import linprog

from ilcore import LinearProblem
from ilcore.support.checks import Array


def solve_with_gurobi(
    X: Array, problem: LinearProblem, r: int, time_limit: float, slack: float = 1e-4
) -> tuple[float, float, bool]:
    """The distance, Gurobi's own solve time, and whether it proved optimality.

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
        model.setObjective(y @ y)
        model.optimize()
        distance = len(X) * model.ObjVal + ((X - mean) ** 2).sum() if model.SolCount else np.inf
        return float(distance), model.Runtime, model.Status != gp.GRB.TIME_LIMIT
