"""The goals of IL, GIL and an MGIL step, put to an engine."""

import math
from dataclasses import replace

from ilcore.core.engine import Engine
from ilcore.core.goals import Found, Goal
from ilcore.core.problem import Constraints
from ilcore.core.results import Fit
from ilcore.errors import InfeasibleError, InputError
from ilcore.support.checks import as_count, as_number, listed
from ilcore.support.clock import OutOfTime


class _Default(float):
    """A number that the caller did not choose."""


# GIL's default slack suits ordinary numbers. In huge or tiny ones it becomes as many binding tolerances.
DEFAULT_SLACK = _Default(1e-4)
_SLACK_TOLERANCES = 1e3
_FINEST = 1e-10


def hierarchy(
    engine: Engine, relevant: Constraints | None, preferred: Constraints | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The relevant and the preferred rows that are able to bind."""
    problem = engine.problem
    wanted = problem.rows(() if preferred is None else preferred)
    if relevant is None:
        counted = tuple(sorted({*range(len(problem.constraint_names)), *wanted}))
    else:
        counted = tuple(sorted(problem.rows(relevant)))
    if stray := [problem.row_names[row] for row in wanted if row not in counted]:
        raise InputError(f"A preferred constraint must be relevant, and {listed(stray)} is not.")
    return engine.can_bind(counted), engine.can_bind(wanted)


def search_gil(
    engine: Engine,
    r: int,
    relevant: Constraints | None,
    preferred: Constraints,
    omega: float | None,
    slack: float,
) -> tuple[Goal, Found]:
    """GIL's best point, and the goal of which it is the nearest point."""
    count = as_count(r, "r", 1)
    weight = None if omega is None else as_number(omega, "omega", 0, 1)
    if isinstance(slack, _Default) and not _FINEST <= engine.tolerance <= slack / 3:
        slack = _SLACK_TOLERANCES * engine.tolerance
    if not 3 * engine.tolerance <= as_number(slack, "slack") < math.inf:
        raise InputError(
            f"slack must be finite and at least {3 * engine.tolerance:.1e} for data of this size; "
            "below that, a slack row cannot be told from a binding one."
        )
    relevant_rows, preferred_rows = hierarchy(engine, relevant, preferred)
    goal = Goal(relevant=relevant_rows, count=count, slack=float(slack), preferred=preferred_rows)
    message = f"No optimal point binds exactly r = {count} relevant constraints"
    if count > len(relevant_rows):
        raise InfeasibleError(f"{message}: only {len(relevant_rows)} can bind at all.")
    goal, found = _trade_off(engine, goal, weight or 0.0)
    if found is None:
        raise InfeasibleError(
            f"{message} with the others {slack:g} away. {engine.caveat}Try another r."
        )
    return goal, found


def search_step(
    engine: Engine,
    last: Fit,
    relevant: tuple[int, ...],
    preferred: tuple[int, ...],
    omega: float | None,
) -> tuple[Goal, Found | None]:
    """The MGIL step after ``last``, and the goal of which it is the nearest point."""
    binding = set(last.binding_rows)
    goal = Goal(
        inherited=tuple(row for row in relevant if row in binding),
        relevant=tuple(row for row in relevant if row not in binding),
        count=1,
    )
    wanted = tuple(row for row in preferred if row in goal.relevant)
    if not goal.relevant:
        return goal, None
    if omega is not None:
        return _trade_off(engine, replace(goal, preferred=wanted), omega)
    for row in wanted:
        directed = Goal(inherited=(*goal.inherited, row))
        if found := engine.search(directed):
            return directed, found
    return goal, engine.search(goal)


def search_il(engine: Engine) -> Found:
    """The nearest point that is optimal for some θ."""
    found = engine.search(Goal())
    if found is None:
        raise InfeasibleError(
            "No point is optimal for any admissible θ: every such objective is unbounded or "
            "constant on the region. Add a constraint or, if θ is nonnegative, allow signed θ."
        )
    return found


def fit_il(engine: Engine) -> Fit:
    """IL's verified answer."""
    return engine.fit("IL", search_il(engine), hierarchy(engine, None, ())[0])


def _trade_off(engine: Engine, goal: Goal, omega: float) -> tuple[Goal, Found | None]:
    """Minimise ω·D − (1 − ω)·k, with k the preferred rows that bind and ties going to less D.

    Each k is a search for distance alone, so that a tiny ω costs no accuracy.
    """
    if omega == 1 or not goal.preferred:
        return goal, engine.search(goal)
    most = min(len(goal.preferred), goal.count) if goal.exact else len(goal.preferred)
    if omega == 0:
        try:
            for least in range(most, -1, -1):
                if found := engine.search(replace(goal, min_preferred=least)):
                    return replace(goal, min_preferred=least), found
            return goal, None
        except OutOfTime:
            found = engine.search(goal)
            return goal, found._replace(status="time_limit") if found else None

    # Walk up the trade-off curve: each search asks for one more than the last one gave.
    curve: list[tuple[float, Found]] = []
    least, finished = 0, True
    try:
        while least <= most and (found := engine.search(replace(goal, min_preferred=least))):
            k = len(set(engine.problem.binding_rows(found.z)).intersection(goal.preferred))
            curve.append((omega * found.excess - (1 - omega) * k, found))
            finished &= found.status != "time_limit"
            if omega * found.bound - (1 - omega) * most >= min(value for value, _ in curve):
                break
            least = k + 1
    except OutOfTime:
        if not curve:
            raise
        finished = False
    if not curve:
        return goal, None
    best = min(curve, key=lambda point: point[0])[1]
    return goal, best if finished else best._replace(status="time_limit", bound=curve[0][1].bound)
