"""The classical baselines ICO and R-ICO: one objective, and a decision for each observation."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ilcore.convex.common_set import CommonSet
from ilcore.convex.ipopt import Ipopt, as_settings
from ilcore.convex.kkt import KKTProgram, Point
from ilcore.convex.relaxed import Relaxation, RelaxedProgram, RelaxedSet
from ilcore.convex.smooth import Smooth, for_each
from ilcore.convex.starts import best_of, descents, finish, forward_starts, verifies
from ilcore.core.engine import Solver
from ilcore.core.goals import Found
from ilcore.core.loss import LossName, make_loss
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.parameter_set import ParameterSet
from ilcore.core.problem import Multipliers, Problem, Residuals, require_small
from ilcore.core.results import ClassicalFit
from ilcore.errors import InputError, SolverError
from ilcore.linear.classical import solve_ilo
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Vector, as_number, lookup
from ilcore.support.clock import start_clock, time_limited

MAX_UNKNOWNS = 200_000

Problems = Problem | Sequence[Problem]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImputedFit(ClassicalFit):
    """A local fit of ICO or, if ``epsilon`` is positive, of R-ICO.

    ``problems`` and ``multipliers`` have an entry for each observation.
    """

    problems: tuple[Problem, ...]
    multipliers: Any
    epsilon: float = 0.0
    complementarity: bool = True

    @cached_property
    def binding_rows(self) -> tuple[int, ...]:
        each = [set(problem.binding_rows(z)) for problem, z in zip(self.problems, self.z)]
        return tuple(sorted(set.intersection(*each)))

    @cached_property
    def parameter_set(self) -> ParameterSet:
        names = self.problem.parameter_names
        if self.epsilon:
            return RelaxedSet(self._relaxation(), Point(self.theta, self.z), names)
        return CommonSet(smooth_forms(self.problems), self.z, names)

    def verify(self) -> Residuals:
        """For R-ICO, the residuals are in the paper's units and must be within ε."""
        blocks = zip(self.problems, self.z, self.multipliers)
        if not self.epsilon:
            each = [problem.check_optimal(z, self.theta, duals) for problem, z, duals in blocks]
            return Residuals(*np.max(each, axis=0).tolist())
        relaxation = self._relaxation()
        relaxed = zip(relaxation.problems, self.z, self.multipliers)
        each = [relaxation.residuals(form, z, self.theta, duals.rows) for form, z, duals in relaxed]
        worst = Residuals(*np.max(each, axis=0).tolist())
        return require_small(worst, Residuals(*[relaxation.limit] * 3))

    def _relaxation(self) -> Relaxation:
        return Relaxation(smooth_forms(self.problems), self.epsilon, self.complementarity)


@time_limited
def solve_ico(
    X: Observations,
    problem: Problems,
    loss: LossName = "l2",
    solver: Solver = "auto",
    *,
    weights: Vector | None = None,
    time_limit: float | None = None,
) -> ClassicalFit:
    r"""Classical inverse convex optimization: one objective, and an optimal decision for each observation.

    .. math:: \min_{\theta, z^k, \lambda^k} \sum_k \lVert x^k - z^k \rVert^2
        \quad \text{s.t. each } (z^k, \lambda^k) \text{ meets the KKT conditions for } \theta

    Parameters
    ----------
    X : array or DataFrame, K × n
        The observations.
    problem : LinearProblem, ConvexProblem or list
        A list has one for each observation, all with the same basis.
    loss, weights, solver, time_limit
        As in :func:`solve_il`.

    Returns
    -------
    ClassicalFit
        For one linear problem this is ILO, and exact. Otherwise it is local.

    Examples
    --------
    >>> from ilcore import LinearProblem
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> solve_ico([[0.5, 1.0], [1.0, 3.0]], square).theta.tolist()
    [1.0, 0.0]

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 2.1.
    """
    if isinstance(problem, LinearProblem) and not (solver == "ipopt" or isinstance(solver, Ipopt)):
        fit = solve_ilo(X, problem, loss, solver, weights=weights, time_limit=time_limit)
        return replace(fit, model="ICO")
    study = _Study(X, problem, loss, solver, weights, time_limit)
    found = study.exact()
    assert found.theta is not None
    objectives = CommonSet(study.smooth, found.z, study.problems[0].parameter_names)
    if not objectives.is_empty and objectives.dimension > 0:
        values = np.array([each.evaluate(x)[0] for each, x in zip(study.smooth, study.X)])
        aligned = objectives.minimizer(values[np.isfinite(values).all(axis=1)].sum(axis=0))
        found = (
            found._replace(theta=aligned)
            if verifies(study.problems, Point(aligned, found.z))
            else found
        )
    duals = [each.multipliers(z, found.theta) for each, z in zip(study.problems, found.z)]
    return study.fit("ICO", found, duals)


@time_limited
def solve_rico(
    X: Observations,
    problem: Problems,
    epsilon: float = 1e-2,
    loss: LossName = "l2",
    solver: Solver = "auto",
    *,
    complementarity: bool = True,
    weights: Vector | None = None,
    time_limit: float | None = None,
) -> ClassicalFit:
    r"""ICO with each optimality condition allowed to miss by ε.

    .. math:: g(z^k) \le \epsilon, \quad
        \lVert \nabla f(z^k, \theta) + \nabla g(z^k) \lambda^k \rVert \le \epsilon, \quad
        -g(z^k)^\top \lambda^k \le \epsilon

    Parameters
    ----------
    X : array or DataFrame, K × n
        The observations.
    problem : LinearProblem, ConvexProblem or list
        A list has one for each observation, all with the same basis.
    epsilon : float
        ε. The rows of a linear problem are taken at unit length.
    complementarity : bool
        False drops the last condition, as the paper prints the model. On a bounded polytope every θ
        then fits every feasible point.
    loss, weights, solver, time_limit
        As in :func:`solve_il`.

    Returns
    -------
    ClassicalFit

    Examples
    --------
    >>> from ilcore import LinearProblem
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> round(solve_rico([1.0, 2.0], square, 0.1).distance, 1)
    0.8

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 2.1.
    """
    if as_number(epsilon, "epsilon", 0, 1e12) == 0:
        raise InputError("epsilon must be positive; for 0, use solve_ico.")
    study = _Study(X, problem, loss, solver, weights, time_limit)
    relaxation = Relaxation(study.smooth, float(epsilon), complementarity)
    program = RelaxedProgram(relaxation, study.program.losses, study.settings)
    exact = study.exact()
    assert exact.theta is not None
    # ICO's answer is feasible here, so R-ICO is never the worse of the two.
    first = Point(exact.theta, exact.z)
    ends: list[Point | None] = []
    for start in [first, *study.forward[: study.settings.starts // 2]]:
        if time.monotonic() < study.deadline:
            ends.append(program.solve(start))
    if not any(ends) and time.monotonic() < study.deadline:
        raise SolverError("IPOPT failed on R-ICO from every start. Try a larger epsilon.")
    found = best_of(study.program, ends)
    if found is None or (found.excess > exact.excess and relaxation.holds(first)):
        found = exact
    assert found.theta is not None
    empty = (np.zeros(study.X.shape[1]), np.zeros(0))
    duals = [
        Multipliers(relaxation.duals(each, z, found.theta), *empty)
        for each, z in zip(study.smooth, found.z)
    ]
    return study.fit("R-ICO", found, duals, epsilon=float(epsilon), complementarity=complementarity)


def program_size(X: Observations, problem: Problem, model: str) -> tuple[int, int]:
    """The variables and constraints in the KKT program of "IL" or "ICO" under squared loss."""
    points, problems = match_problems(X, problem, "program_size")
    groups = [[points], list(points)][lookup(model, ("IL", "ICO"), "model")]
    losses = [make_loss(group, problem.variable_names, "l2", None) for group in groups]
    return KKTProgram(smooth_forms(problems)[: len(losses)], losses, Ipopt()).size


def match_problems(
    X: Observations, problem: Problems, purpose: str
) -> tuple[Array, tuple[Any, ...]]:
    """The points as rows, and a problem for each. The problems must share their basis and Θ."""
    given = tuple(problem) if isinstance(problem, Sequence) else (problem,)
    if not given or not all(isinstance(each, Problem) for each in given):
        raise InputError("problem must be a LinearProblem or a ConvexProblem, or a list of them.")
    points = as_matrix(X, given[0].variable_names, purpose)
    if isinstance(problem, Sequence) and len(given) != len(points):
        raise InputError(f"There are {len(points)} observations but {len(given)} problems.")
    forms = smooth_forms(given)
    for k, (each, form) in enumerate(zip(given, forms)):
        shared = [
            (type(p), p.variable_names, p.parameter_names, f.q, f.anchor, f.alpha, f.signed)
            for p, f in ((each, form), (given[0], forms[0]))
        ]
        if shared[0] != shared[1] or not np.allclose(
            form.evaluate(form.inside)[0], forms[0].evaluate(form.inside)[0]
        ):
            raise InputError(f"Problem {k} must have the variables, basis and Θ of problem 0.")
    return points, given if isinstance(problem, Sequence) else given * len(points)


def smooth_forms(problems: Sequence[Problem]) -> list[Smooth]:
    """Each problem's smooth form, made once and all on the first one's scale for θ."""
    forms = for_each(problems, Smooth.of)
    scale = forms[0].basis_scale
    return for_each(
        forms, lambda form: form if form is forms[0] else replace(form, basis_scale=scale)
    )


class _Study:
    """Observations, their problems, and the program that holds them all."""

    def __init__(
        self,
        X: Observations,
        problem: Problems,
        loss: LossName,
        solver: Solver,
        weights: Vector | None,
        time_limit: float | None,
    ) -> None:
        self.started, self.deadline = start_clock(time_limit)
        self.X, self.problems = match_problems(X, problem, "A classical model")
        size = self.X.size + sum(len(each.row_names) for each in self.problems)
        if size > MAX_UNKNOWNS:
            raise InputError(
                f"This needs {size:,} unknowns, and a classical model may have {MAX_UNKNOWNS:,}. "
                "Use fewer observations, or solve_il, whose size does not depend on their number."
            )
        self.settings, self.smooth = as_settings(solver), smooth_forms(self.problems)
        losses = [make_loss(x, self.problems[0].variable_names, loss, weights) for x in self.X]
        self.program = KKTProgram(self.smooth, losses, self.settings)
        self.forward = forward_starts(self.program, self.settings, self.deadline)

    def exact(self) -> Found:
        """ICO's best point over the starts."""
        program, chosen = self.program, self.forward[: self.settings.starts]
        accepts = partial(verifies, self.problems)
        ends = descents(program, chosen, program.no_rules, self.deadline)
        found = best_of(program, [end and finish(program, end, accepts) for end in ends])
        if found is None and time.monotonic() > self.deadline:
            found = best_of(program, [finish(program, point, accepts) for point in chosen[:1]])
        if found is None:
            raise SolverError(f"IPOPT failed from every start: {program.failure}.")
        return found

    def fit(
        self, model: str, found: Found, duals: list[Multipliers], **relaxation: Any
    ) -> ImputedFit:
        """The verified result."""
        assert found.theta is not None
        loss = self.program.losses[0]
        fit = ImputedFit(
            model=model,
            problem=self.problems[0],
            problems=self.problems,
            z=found.z,
            theta=found.theta,
            multipliers=tuple(duals),
            distance=found.excess,
            bound=0.0,
            status="time_limit" if time.monotonic() > self.deadline else "local",
            loss=loss.name,
            weights=loss.weights,
            count=len(self.X),
            mean=self.X.mean(axis=0),
            relevant=tuple(range(len(self.problems[0].constraint_names))),
            starts_agreed=found.starts[0],
            starts=found.starts[1],
            solver="ipopt",
            seconds=time.monotonic() - self.started,
            **relaxation,
        )
        fit.verify()
        return fit
