"""Choose and run a solver for linear IL, GIL and MGIL."""

from ilcore.core.engine import Engine, Solver
from ilcore.core.goals import Found, Goal
from ilcore.core.loss import Loss
from ilcore.core.observations import Observations
from ilcore.core.problem import Multipliers
from ilcore.errors import InputError
from ilcore.linear.patterns import Patterns
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array


def choose_solver(solver: Solver, loss: str, theta: str) -> str:
    """The solver that "auto" stands for, or the named one if it can be used."""
    if not isinstance(solver, str):
        raise InputError(f"A linear model takes a solver's name, not {solver!r}.")
    searchable = loss == "l2" and theta == "signed"
    if solver == "auto":
        return "faces" if searchable else "scip" if loss == "l2" else "highs"
    if solver != "faces":
        from ilcore.linear.adapter import require_solver

        require_solver(solver)
    elif not searchable:
        raise InputError("solver='faces' needs loss='l2' and signed θ. Use solver='auto'.")
    return solver


class LinearEngine(Engine):
    """Exact solves of a linear problem."""

    solves = LinearProblem
    problem: LinearProblem

    def __init__(
        self, problem: LinearProblem, loss: Loss, solver: Solver, X: Observations | None = None
    ) -> None:
        super().__init__(problem, loss, choose_solver(solver, loss.name, problem.theta), X)
        self._automatic = solver == "auto"
        self.patterns = Patterns(problem, loss)
        self.tolerance = problem.region.tolerance(loss.mean)

    def can_bind(self, rows: tuple[int, ...]) -> tuple[int, ...]:
        live = set(self.problem.region.live.tolist())
        return tuple(row for row in rows if row in live)

    def search(self, goal: Goal) -> Found | None:
        if self.solver == "faces":
            from ilcore.linear.faces.search import Unconfirmed, search

            try:
                return search(self.patterns, goal, self.deadline)
            except Unconfirmed:
                self.solver = "scip"
        from ilcore.linear.mip import search as search_by_mip

        return search_by_mip(self.patterns, goal, self.solver, self.deadline, self._automatic)

    def certify(self, found: Found) -> tuple[Array, Multipliers]:
        return self.problem.aligned_objective(found.z, self.loss.mean)
