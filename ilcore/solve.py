"""IL, GIL and MGIL: the same calls for every kind of problem and solver.

All three take the observations ``X`` (a K×n array, a DataFrame matched by column name, or a
:class:`Centroid`), ``loss`` ("l2" or "l1"), positive per-variable ``weights``, a ``solver`` and
a ``time_limit`` in seconds for the whole call.
"""

import math
import time

from ilcore.core.engine import Solver, make_engine
from ilcore.core.loss import LossName
from ilcore.core.observations import Observations
from ilcore.core.problem import Constraints, Problem
from ilcore.core.results import Fit, Path
from ilcore.core.search import hierarchy, search_gil, search_il, search_step
from ilcore.support.checks import Vector, as_count, as_number
from ilcore.support.clock import OutOfTime, time_limited


@time_limited
def solve_il(
    X: Observations,
    problem: Problem,
    loss: LossName = "l2",
    solver: Solver = "auto",
    *,
    weights: Vector | None = None,
    time_limit: float | None = None,
) -> Fit:
    """Inverse Learning: min D(z) over the z that are optimal for some θ (paper, section 3.1).

    >>> from ilcore import LinearProblem
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> fit = solve_il([[0.5, 2.0], [1.5, 3.0]], square)
    >>> fit.z.round(6).tolist(), fit.theta.tolist(), fit.binding
    ([0.0, 2.5], [1.0, 0.0], (0,))
    """
    engine = make_engine(X, problem, loss, weights, solver, time_limit)
    return engine.fit("IL", search_il(engine), hierarchy(engine, None, ())[0])


@time_limited
def solve_gil(
    X: Observations,
    problem: Problem,
    r: int,
    relevant: Constraints | None = None,
    preferred: Constraints = (),
    omega: float | None = None,
    slack: float = 1e-4,
    *,
    loss: LossName = "l2",
    weights: Vector | None = None,
    solver: Solver = "auto",
    time_limit: float | None = None,
) -> Fit:
    """Goal-Integrated IL: exactly r relevant constraints bind (paper, section 4.1).

    The other relevant constraints stay a Euclidean distance ``slack`` away. With a number
    ``omega``, it minimises ω·D − (1 − ω)·(preferred constraints that bind). With None, it binds
    as many preferred constraints as it can, and then minimises D.

    >>> from ilcore import LinearProblem
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> solve_gil([1.0, 2.5], square, r=2).z.round(6).tolist()
    [0.0, 4.0]
    """
    engine = make_engine(X, problem, loss, weights, solver, time_limit)
    goal, found = search_gil(engine, r, relevant, preferred, omega, slack)
    return engine.fit("GIL", found, goal.relevant, goal.slack)


@time_limited
def solve_mgil(
    X: Observations,
    problem: Problem,
    relevant: Constraints | None = None,
    preferred: Constraints = (),
    omega: float | None = None,
    max_steps: int | None = None,
    tau: float | None = None,
    *,
    max_binding: int | None = None,
    loss: LossName = "l2",
    weights: Vector | None = None,
    solver: Solver = "auto",
    time_limit: float | None = None,
) -> Path:
    """Modified GIL: from IL, bind more relevant constraints step by step (paper, Algorithm 1).

    Relevant constraints that bind keep binding. With ``omega=None`` a step takes the first
    ``preferred`` constraint that can still bind, else the cheapest; a number weighs as in GIL.
    The path ends after ``max_steps``, once ``max_binding`` relevant constraints bind, before a
    step that adds more than ``tau`` to D, or when nothing more can bind.

    >>> from ilcore import LinearProblem
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> path = solve_mgil([1.0, 2.5], square)
    >>> [fit.binding for fit in path], path.marginal_costs.round(6).tolist()
    ([(0,), (0, 3)], [2.25])
    """
    most_steps = math.inf if max_steps is None else as_count(max_steps, "max_steps")
    most_binding = math.inf if max_binding is None else as_count(max_binding, "max_binding")
    most_cost = math.inf if tau is None else as_number(tau, "tau")
    weight = None if omega is None else as_number(omega, "omega", 0, 1)
    engine = make_engine(X, problem, loss, weights, solver, time_limit)
    relevant_rows, preferred_rows = hierarchy(engine, relevant, preferred)
    steps = [engine.fit("IL", search_il(engine), relevant_rows)]

    def extend() -> str | None:
        last = steps[-1]
        if last.status == "time_limit":
            return "time_limit"
        if len(steps) > most_steps:
            return "max_steps"
        if last.r >= most_binding:
            return "max_binding"
        if time.monotonic() > engine.deadline:
            return "time_limit"
        try:
            _, found = search_step(engine, last, relevant_rows, preferred_rows, weight)
        except OutOfTime:
            return "time_limit"
        if found is None:
            return "exhausted"
        if engine.loss.floor + found.excess - last.distance > most_cost:
            return "time_limit" if found.status == "time_limit" else "tau"
        steps.append(engine.fit("MGIL", found, relevant_rows))
        return None

    while (reason := extend()) is None:
        pass
    return Path(tuple(steps), reason)
