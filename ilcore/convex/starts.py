"""Run the KKT program from several seeded starts, and keep the best point that verifies."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ilcore.convex.common_set import constant_objectives
from ilcore.convex.ipopt import Answer, Ipopt
from ilcore.convex.kkt import KKTProgram, Point, Rules
from ilcore.convex.smooth import Smooth, for_each
from ilcore.convex.weights import seeded_thetas
from ilcore.core.goals import Found
from ilcore.core.loss import Loss
from ilcore.errors import InfeasibleError, SolverError
from ilcore.numerics.cones import cone_weights, without_span
from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime

# A loose first relaxation sees the whole landscape; a tight one stays near its start.
_FIRST_RELAXATIONS = (1e-1, 1e-3, 1e-2, 1e-4)
# Two starts agree if their distances are within this share of each other.
AGREEMENT = 1e-4
# A start is this far inside Θ, where an interior-point method can leave from.
_INSET = 1e-6


def seeded_objectives(problems: Sequence[Smooth], settings: Ipopt) -> Array:
    """Three times as many θ as there are starts: the middle of Θ, its corners, then random ones."""
    first = problems[0]
    count = 3 * settings.starts
    if not (first.is_linear and first.signed):
        return seeded_thetas(first.space, count, settings.seed)
    # A linear objective has an optimum, and a whole facet of them, along a row's normal.
    normals = first.slacks(first.inside)[1][: 2 * settings.starts]
    random = np.random.default_rng(settings.seed).normal(size=(count, first.space.size))
    weights = without_span(np.vstack([normals, random]), constant_objectives(problems))
    return np.array([first.admissible(each) for each in weights[:count]])


def forward_starts(program: KKTProgram, settings: Ipopt, deadline: float) -> list[Point]:
    """Forward optima of seeded θ, nearest the data first, with repeated points last."""
    points = []
    for theta in seeded_objectives(program.problems, settings):
        try:
            optima = _forward_optima(program, theta)
        except OutOfTime:
            break
        if all(answer.solved for answer in optima):
            points.append(Point(theta, np.array([answer.x for answer in optima])))
        if points and time.monotonic() > deadline:
            break
    points.sort(key=lambda point: program.excess(point.z))
    same = 1e-3 * program.problems[0].length
    repeated = [
        any(np.allclose(p.z, q.z, 0, same) for q in points[:i]) for i, p in enumerate(points)
    ]
    return [point for _, point in sorted(zip(repeated, points), key=lambda pair: pair[0])]


def nearly_stationary(problem: Smooth, z: Array, rows: Sequence[int]) -> Array:
    """The θ that comes nearest to making z optimal, if these rows were binding."""
    space = problem.space
    gradients = np.nan_to_num(problem.evaluate(z)[1], posinf=0, neginf=0) / problem.basis_scale
    # A signed weight is the difference of two nonnegative ones, and so takes no part in the norm.
    flipped = -np.eye(len(problem.basis_scale))[np.flatnonzero(space.signed)]
    terms = np.vstack([np.eye(len(problem.basis_scale)), flipped])
    inward = problem.slacks(z)[1][list(rows)]
    normalises = np.append(np.ones(len(terms)), np.zeros(len(inward)))
    normalises[: space.size][space.signed] = normalises[len(problem.basis_scale) : len(terms)] = 0
    if not normalises.any():
        normalises[len(terms) :] = 1
    pushes = np.vstack([terms @ gradients.T, -inward]) @ problem.directions.T
    target = np.append(np.zeros(pushes.shape[1]), 1.0)
    shares = cone_weights(np.column_stack([pushes, normalises]), target)
    return space.admissible(space.unscaled(shares[: len(terms)] @ terms + _INSET))


def descents(
    program: KKTProgram, starts: Iterable[Point], rules: Rules, deadline: float
) -> Iterator[Point | None]:
    """Where each start ends, until time runs out."""
    for start, relaxation in zip(starts, cycle(_FIRST_RELAXATIONS)):
        if time.monotonic() > deadline:
            return
        yield program.descend(start, rules, relaxation, deadline)


def finish(program: KKTProgram, point: Point, accepts: Callable[[Point], bool]) -> Point | None:
    """Replace each decision by the forward optimum of θ, so that it is truly optimal.

    Where the forward problem has many optima, it returns one far from the data. Then the
    decision stays, provided that its objective value is as good.
    """
    chosen = []
    for problem, z, answer in zip(program.problems, point.z, _forward_optima(program, point.theta)):
        coefficients = problem.space.coefficients(point.theta)
        regret = coefficients @ (problem.evaluate(z)[0] - problem.evaluate(answer.x)[0])
        ties = regret <= 1e-8 * problem.length * (np.abs(coefficients) @ problem.basis_scale)
        far = np.linalg.norm(answer.x - z) > problem.tolerance
        chosen.append(z if not answer.solved or (far and ties) else answer.x)
    solved = Point(point.theta, np.array(chosen))
    if accepts(solved):
        return solved
    # A row that binds with a zero multiplier can come out of the forward solve just slack.
    close = np.allclose(solved.z, point.z, 0, 10 * program.problems[0].tolerance)
    return point if close and accepts(point) else None


def verifies(problems: Sequence[Any], point: Point) -> bool:
    """Whether every decision is optimal for θ in its problem."""
    try:
        for problem, z in zip(problems, point.z):
            own = z[: len(problem.variable_names)]
            problem.check_optimal(own, point.theta, problem.multipliers(own, point.theta))
    except (SolverError, InfeasibleError):
        return False
    return True


def best_of(program: KKTProgram, ends: Sequence[Point | None]) -> Found | None:
    """The nearest of the finished points, and how many starts agreed on its distance."""
    return nearest_found(ends, program.excess, program.losses[0], program.problems[0].tolerance)


def nearest_found(
    ends: Sequence[Point | None], excess_of: Callable[[Array], float], loss: Loss, tolerance: float
) -> Found | None:
    """:func:`best_of` for any method. ``tolerance`` is the distance within which a row binds."""
    scored = [(excess_of(end.z), end) for end in ends if end is not None]
    if not scored:
        return None
    least, best = min(scored, key=lambda pair: pair[0])
    noise = loss.count * loss.weights.mean() * (100 * tolerance) ** loss.power
    agreed = sum(excess <= least * (1 + AGREEMENT) + noise for excess, _ in scored)
    return Found(best.z, least, 0.0, "local", best.theta, (int(agreed), len(ends)))


def _forward_optima(program: KKTProgram, theta: Array) -> list[Answer]:
    return for_each(program.problems, lambda problem: problem.solve(theta))
