"""Every model on one instance, measured against the truth."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ilcore
from ilcore.core.results import Fit
from ilcore.experiments.instances import SCENARIOS, Instance, make_instance
from ilcore.support.checks import Array, Record, as_vector

Row = Record
_NOTHING_RECOVERED = {"recovered": False, "decoy_recovered": False}
Model = Callable[[Array, ilcore.LinearProblem], Fit | ArrayLike]


@dataclass(frozen=True)
class Trial:
    """All that one instance's results depend on."""

    seed: int
    scenario: str
    binding: int
    noise: float
    instance: int
    n: int
    m: int
    r_values: tuple[int, ...]
    preferences: tuple[bool, ...]
    solver: str
    time_limit: float

    @property
    def own_seed(self) -> tuple[int, ...]:
        """Different for each instance, and the same whatever else is run, and wherever."""
        scenario = SCENARIOS.index(self.scenario)
        return self.seed, scenario, self.binding, round(1e6 * self.noise), self.instance


def run_trial(trial: Trial) -> list[Row]:
    """One row for each model, r and use of preferred constraints. No failure is left out."""
    instance, decoy, shared = _set_up(trial)
    X, problem = instance.X, instance.problem
    rows: list[Row] = []
    measure = _Measure(instance, decoy)

    def attempt(solve: Callable[..., Any], *args: int, **options: object) -> tuple[Any, float]:
        """The result, or the status that stands for it, and the time."""
        started = time.perf_counter()
        try:
            result = solve(
                X, problem, *args, solver=trial.solver, time_limit=trial.time_limit, **options
            )
        except ilcore.InfeasibleError:
            result = "infeasible"
        except ilcore.SolverError:
            result = "time_limit" if time.perf_counter() - started >= trial.time_limit else "failed"
        return result, time.perf_counter() - started

    def add(
        model: str, r: int, preferred: bool, fit: Fit | str, seconds: float, z: Array | None = None
    ) -> None:
        row = shared | {"K": len(X), "model": model, "r": r, "preferred": preferred}
        rows.append(row | {"seconds": seconds} | measure(fit, z))

    ilcore.solve_il(X, problem, solver=trial.solver)  # so that no clock counts loading the solver
    add("IL", 0, False, *attempt(ilcore.solve_il))
    classical, seconds = attempt(ilcore.solve_ilo)
    for model, choose in (("ILO, vertex", _forward_vertex), ("ILO, nearest", _nearest_optimum)):
        z = None if isinstance(classical, str) else choose(instance, classical)
        add(model, 0, False, classical, seconds, z)
    for preferred in trial.preferences:
        wishes = instance.preferred if preferred else ()
        path, seconds = attempt(
            ilcore.solve_mgil, preferred=wishes, max_binding=max(trial.r_values)
        )
        for r in trial.r_values:
            add("GIL", r, preferred, *attempt(ilcore.solve_gil, r, preferred=wishes))
            add("MGIL", r, preferred, path if isinstance(path, str) else path.at(r), seconds)
            if rows[-1].get("reached", r) < r:
                rows[-1]["status"] = "time_limit" if path.stop_reason == "time_limit" else "short"
    return rows


def run_own_models(trial: Trial, models: Mapping[str, Model]) -> list[Row]:
    """A row for each of a reader's models, measured as the paper's are."""
    (instance, decoy, shared), rows = _set_up(trial), []
    measure = _Measure(instance, decoy)
    for name, model in models.items():
        started = time.perf_counter()
        try:
            answer = model(instance.X.copy(), instance.problem)
        except (ilcore.InfeasibleError, ilcore.SolverError) as error:
            status = "infeasible" if isinstance(error, ilcore.InfeasibleError) else "failed"
            seconds, measured = time.perf_counter() - started, measure(status)
        else:
            seconds, measured = time.perf_counter() - started, measure.own(answer, name)
        row = {"K": len(instance.X), "model": name, "r": 0, "preferred": False}
        rows.append(shared | row | {"seconds": seconds} | measured)
    return rows


def _set_up(trial: Trial) -> tuple[Instance, Array, Row]:
    """The instance, a decoy θ built like the true one from random rows, and what names the trial."""
    instance = make_instance(
        trial.own_seed, trial.scenario, trial.binding, trial.noise, trial.n, trial.m
    )
    rng = np.random.default_rng((*trial.own_seed, 1))
    decoy = (
        rng.uniform(0.1, 1, trial.binding)
        @ instance.problem.A[rng.choice(trial.m, trial.binding, False)]
    )
    keys = ("scenario", "binding", "noise", "instance", "solver")
    return instance, decoy, {key: getattr(trial, key) for key in keys}


class _Measure:
    """Answers against one instance's truth. Many bind the same rows, which are then judged once."""

    def __init__(self, instance: Instance, decoy: Array) -> None:
        self.instance, self.decoy = instance, decoy
        self._judged: dict[tuple[int, ...], Row] = {}

    def __call__(self, fit: Fit | str, z: Array | None = None) -> Row:
        if isinstance(fit, str):
            return {"status": fit, **_NOTHING_RECOVERED}
        row = {"status": fit.status, "distance": fit.distance, "reached": fit.r}
        return row | self._of_point(fit.z if z is None else z)

    def own(self, answer: Any, name: str) -> Row:
        """A bare point is "answered": nothing is known of how good it is."""
        what = f"The decision from the model {name!r}"
        z = as_vector(getattr(answer, "z", answer), len(self.decoy), what)
        distance = float(((self.instance.X - z) ** 2).sum())
        row = {"status": getattr(answer, "status", "answered"), "distance": distance}
        return row | self._of_point(z)

    def _of_point(self, z: Array) -> Row:
        problem = self.instance.problem
        row: Row = {"error": float(np.linalg.norm(z - self.instance.truth))}
        # A point that is optimal for no objective still has an error, and recovers nothing.
        is_outside = problem.region.violation(z) > problem.region.tolerance(z)
        if is_outside or not (binding := problem.binding_rows(z)):
            return row | _NOTHING_RECOVERED
        if binding not in self._judged:
            objectives = problem.parameter_set(z)
            self._judged[binding] = {
                "dimension": objectives.dimension,
                "recovered": objectives.contains(self.instance.theta),
                "decoy_recovered": objectives.contains(self.decoy),
            }
        return row | self._judged[binding]


def _forward_vertex(instance: Instance, fit: Fit) -> Array:
    """The paper's choice: whichever optimal vertex the forward solve returns."""
    return instance.problem.solve(fit.theta)


def _nearest_optimum(instance: Instance, fit: Fit) -> Array:
    """The point nearest the data on θ's optimal face, where its multipliers' rows bind."""
    problem, (rows, bounds, _) = instance.problem, fit.multipliers
    face = [name for name, weight in zip(problem.constraint_names, rows) if weight > 1e-9]
    face += [
        f"{name}.{'lower' if weight > 0 else 'upper'}"
        for name, weight in zip(problem.variable_names, bounds)
        if abs(weight) > 1e-9
    ]
    return ilcore.solve_gil(instance.X, problem, len(face), relevant=face).z
