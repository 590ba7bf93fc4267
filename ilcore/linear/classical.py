"""Classical inverse linear optimization, exactly, by trying faces."""

import heapq
import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from ilcore.core.engine import Solver, start_clock
from ilcore.core.loss import LossName, make_loss
from ilcore.core.observations import Observations, as_matrix
from ilcore.core.results import ClassicalFit
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.linear.engine import choose_solver
from ilcore.linear.problem import LinearProblem
from ilcore.linear.projection import make_projector
from ilcore.support.checks import Array, Vector


def solve_ilo(
    X: Observations,
    problem: LinearProblem,
    loss: LossName = "l2",
    solver: Solver = "auto",
    *,
    weights: Vector | None = None,
    time_limit: float | None = None,
) -> ClassicalFit:
    """min Σ_k ‖x^k − z^k‖ over θ and one z^k per observation, all optimal for θ (section 2.1).

    The z^k share a face, and a larger face is never worse. Under signed θ the best one is
    therefore a facet. A facet may have no nonnegative θ, so that case goes on to smaller faces,
    cheapest first. "auto" projects directly; a named solver gets each face as a Pyomo model.

    >>> square = LinearProblem([[1, 0], [0, 1], [-1, 0], [0, -1]], [0, 0, -4, -4])
    >>> solve_ilo([[0.5, 1.0], [1.0, 3.0]], square).z.round(6).tolist()
    [[0.0, 1.0], [0.0, 3.0]]
    """
    started, deadline = start_clock(time_limit)
    if not isinstance(problem, LinearProblem):
        raise InputError("solve_ilo takes a LinearProblem.")
    observations = as_matrix(X, problem.variable_names, "ILO")
    faces = _Faces(observations, problem, loss, weights, solver)
    z, distance, bound = faces.search(deadline)
    mean = observations.mean(axis=0)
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
        relevant=tuple(range(len(problem.A))),
        solver=faces.solver,
        seconds=time.monotonic() - started,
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
        self.projectors = [make_projector(problem.region, each) for each in self.losses]

    def search(self, deadline: float) -> tuple[Array, float, float]:
        """The best points, their distance and a lower bound, by best-first search."""
        live, order = self.problem.region.live.tolist(), itertools.count()
        floors = dict(zip(live, self._hyperplane_costs(live)))
        queue = [(floors[row], next(order), (row,)) for row in live]
        heapq.heapify(queue)
        best, least = self._any_face()
        seen = set()
        while queue and queue[0][0] < least:
            if time.monotonic() > deadline:
                return best, least, queue[0][0]
            face = heapq.heappop(queue)[2]
            z, cost = self._project(face, least)
            if z is None:
                continue
            if self.problem.objectives_of(self.problem.binding_rows(z.mean(axis=0))):
                best, least = z, cost
                continue
            for row in live:
                if row not in face and (smaller := tuple(sorted((*face, row)))) not in seen:
                    seen.add(smaller)
                    heapq.heappush(queue, (max(cost, floors[row]), next(order), smaller))
        return best, least, least

    def _any_face(self) -> tuple[Array, float]:
        """The optimal face of some admissible θ: a start, and the answer if time runs out."""
        problem = self.problem
        objectives = problem.objectives_of(problem.region.live.tolist())
        if objectives is None:
            raise InfeasibleError(f"No point is optimal for any {problem.theta} θ.")
        vertex = problem.solve(objectives.minimizer(self.X.mean(axis=0)))
        z = np.tile(vertex, (len(self.X), 1))
        return z, sum(loss.excess(vertex) for loss in self.losses)

    def _hyperplane_costs(self, rows: list[int]) -> Array:
        """The cost of reaching each row's hyperplane, which its facet cannot beat."""
        G, loss = self.problem.G[rows], self.losses[0]
        gaps = np.abs(self.X @ G.T - self.problem.h[rows]) / loss.reach(G, 1.0)
        return (gaps**loss.power).sum(axis=0)

    def _project(self, face: Sequence[int], cutoff: float) -> tuple[Array | None, float]:
        """Each observation's nearest point on the face; None if empty or no better than cutoff."""
        # A solver's value is only good to its tolerance, so it screens and does not decide.
        if not self.direct and self._pyomo_cost(face) > cutoff * (1 + 1e-4) + 1e-6:
            return None, math.inf
        points, cost = [], 0.0
        for projector, loss in zip(self.projectors, self.losses):
            z = projector.project(face)
            if z is None or (cost := cost + loss.excess(z)) >= cutoff:
                return None, math.inf
            points.append(z)
        return np.array(points), cost

    def _pyomo_cost(self, face: Sequence[int]) -> float:
        from ilcore.linear.adapter import run_model
        from ilcore.linear.models import face_model

        outcome = run_model(face_model(self.problem, self.losses, face), self.solver, math.inf)
        if outcome.status == "time_limit":
            raise SolverError(f"The solver {self.solver!r} stopped at a limit of its own.")
        return outcome.bound
