"""Classical inverse linear optimization, exactly, by trying faces."""

import heapq
import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from ilcore.core.engine import Solver
from ilcore.core.loss import LossName, make_loss
from ilcore.core.noise.allowance import sample_of
from ilcore.core.observations import Missing, Observations, whole_rows
from ilcore.core.problem import warn_if_far
from ilcore.core.results import ClassicalFit
from ilcore.errors import InfeasibleError, InputError
from ilcore.linear.engine import choose_solver
from ilcore.linear.problem import LinearProblem
from ilcore.linear.projection import Projector, make_projector
from ilcore.support.checks import Array, Vector
from ilcore.support.clock import OutOfTime, start_clock, time_limited, until
from ilcore.support.threads import cached_property


@time_limited
def solve_ilo(
    X: Observations,
    problem: LinearProblem,
    loss: LossName = "l2",
    solver: Solver = "auto",
    *,
    weights: Vector | None = None,
    time_limit: float | None = None,
    missing: Missing = None,
) -> ClassicalFit:
    r"""Classical inverse linear optimization: one objective, and an optimal decision for each observation.

    .. math:: \min_{\theta, z^k} \sum_k \lVert x^k - z^k \rVert^2
        \quad \text{s.t. every } z^k \text{ is optimal for } \theta

    The z^k share a face, and a larger face is never worse. Under signed θ the best one is
    therefore a facet. A facet may have no nonnegative θ, so that case goes on to smaller faces,
    cheapest first.

    Parameters
    ----------
    X : array or DataFrame, K × n
        The observations.
    problem : LinearProblem
        The forward problem.
    solver : str
        "auto" projects directly; a named solver gets each face as a Pyomo model.
    loss, weights, time_limit
        As in :func:`solve_il`.
    missing : "skip" or "zero", optional
        As in :func:`solve_il`, but "skip" leaves out each row that has an empty cell, with a warning.

    Returns
    -------
    ClassicalFit

    Examples
    --------
    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> solve_ilo([[0.5, 1.0], [1.0, 3.0]], square).z.round(6).tolist()
    [[0.0, 1.0], [0.0, 3.0]]

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 2.1.
    """
    started, deadline = start_clock(time_limit)
    if not isinstance(problem, LinearProblem):
        raise InputError("solve_ilo takes a LinearProblem.")
    problem.require_small("ILO")
    observations = whole_rows(X, problem.variable_names, missing, "ILO")[0]
    mean, variance = observations.mean(axis=0), observations.var(axis=0)
    warn_if_far(problem, mean, variance)
    faces = _Faces(observations, problem, loss, weights, solver)
    z, distance, bound = faces.search(deadline)
    with until(math.inf):
        theta, multipliers = problem.aligned_objective(z.mean(axis=0), mean)
    fit = ClassicalFit(
        model="ILO",
        problem=problem,
        z=z,
        theta=theta,
        multipliers=multipliers,
        distance=distance,
        bound=bound,
        status="optimal" if bound >= distance else "time_limit",
        loss=loss,
        weights=faces.losses[0].weights,
        count=len(z),
        mean=mean,
        scatter=len(z) * variance,
        relevant=tuple(range(len(problem.A))),
        solver=faces.solver,
        seconds=time.monotonic() - started,
        sample=sample_of(observations),
    )
    fit.verify()
    return fit


class _Faces:
    """The cost of putting every observation on one face."""

    def __init__(
        self,
        X: Array,
        problem: LinearProblem,
        loss: LossName,
        weights: Vector | None,
        solver: Solver,
    ) -> None:
        self.X, self.problem, self.solver = X, problem, str(solver)
        self.direct = solver in ("auto", "faces")
        choose_solver(solver, loss, problem.theta)
        self.losses = [make_loss(x, problem.variable_names, loss, weights) for x in X]

    @cached_property
    def projectors(self) -> list[Projector]:
        """One for each observation."""
        return [make_projector(self.problem.region, each) for each in self.losses]

    def search(self, deadline: float) -> tuple[Array, float, float]:
        """The best points, their distance and a lower bound, by best-first search."""
        live, order = self.problem.region.live.tolist(), itertools.count()
        floors = {row: costs.sum() for row, costs in self.hyperplane_costs.items()}
        queue = [(floors[row], next(order), (row,)) for row in live]
        heapq.heapify(queue)
        best, least = self._any_face()
        seen = set()
        while queue and (bound := queue[0][0]) < least:
            face = heapq.heappop(queue)[2]
            try:
                if time.monotonic() > deadline:
                    raise OutOfTime
                z, cost = self._project(face, least, deadline)
                if z is None:
                    continue
                if self.problem.objectives_of(self.problem.binding_rows(z.mean(axis=0))):
                    best, least = z, cost
                    continue
            except OutOfTime:
                return best, least, bound
            for row in live:
                if row not in face and (smaller := tuple(sorted((*face, row)))) not in seen:
                    seen.add(smaller)
                    heapq.heappush(queue, (max(cost, floors[row]), next(order), smaller))
        return best, least, least

    def _any_face(self) -> tuple[Array, float]:
        """The optimal face of some admissible θ: a start, and the answer if time runs out."""
        problem, mean = self.problem, self.X.mean(axis=0)
        rows = problem.region.live
        if problem.theta == "signed":
            rows = rows[np.argsort(problem.slacks(mean)[rows], kind="stable")[:1]]
        if (objectives := problem.objectives_of(rows.tolist())) is None:
            raise InfeasibleError(f"No point is optimal for any {problem.theta} θ.")
        vertex = problem.solve(objectives.minimizer(mean))
        z = np.tile(vertex, (len(self.X), 1))
        return z, sum(loss.excess(vertex) for loss in self.losses)

    @cached_property
    def hyperplane_costs(self) -> dict[int, Array]:
        """By row, each observation's cost of reaching the hyperplane, which its facet cannot beat."""
        rows = self.problem.region.live
        G, loss = self.problem.G[rows], self.losses[0]
        gaps = np.abs(self.X @ G.T - self.problem.h[rows]) / loss.reach(G, 1.0)
        return dict(zip(rows.tolist(), gaps.T**loss.power))

    def _project(
        self, face: Sequence[int], cutoff: float, deadline: float
    ) -> tuple[Array | None, float]:
        """Each observation's nearest point on the face; None if empty or no better than cutoff."""
        # A solver's value is only good to its tolerance, so it screens and does not decide.
        if (
            not self.direct
            and self._pyomo_cost(face, cutoff, deadline) > cutoff * (1 + 1e-4) + 1e-6
        ):
            return None, math.inf
        points, cost = [], 0.0
        floors = np.max([self.hyperplane_costs[row] for row in face], axis=0)
        still_to_come = np.append(floors[:0:-1].cumsum()[::-1], 0)
        for projector, loss, rest in zip(self.projectors, self.losses, still_to_come):
            z = projector.project(face)
            if z is None or (cost := cost + loss.excess(z)) + rest >= cutoff:
                return None, math.inf
            points.append(z)
        return np.array(points), cost

    def _pyomo_cost(self, face: Sequence[int], cutoff: float, deadline: float) -> float:
        from ilcore.linear.mip import face_bound

        return face_bound(self.problem, self.losses, face, self.solver, deadline, cutoff)
