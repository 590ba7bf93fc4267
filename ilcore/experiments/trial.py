"""Every model on one instance, measured against the truth."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import ilcore
from ilcore.core.results import Fit
from ilcore.experiments.instances import SCENARIOS, Instance, make_instance
from ilcore.support.checks import Array, Record

Row = Record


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
    instance = make_instance(
        trial.own_seed, trial.scenario, trial.binding, trial.noise, trial.n, trial.m
    )
    X, problem = instance.X, instance.problem
    rng = np.random.default_rng((*trial.own_seed, 1))
    decoy = (
        rng.uniform(0.1, 1, trial.binding) @ problem.A[rng.choice(trial.m, trial.binding, False)]
    )
    shared = {
        key: getattr(trial, key) for key in ("scenario", "binding", "noise", "instance", "solver")
    }
    rows: list[Row] = []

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
        rows.append(row | {"seconds": seconds} | _measure(instance, decoy, fit, z))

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


def _measure(instance: Instance, decoy: Array, fit: Fit | str, z: Array | None) -> Row:
    if isinstance(fit, str):
        return {"status": fit, "recovered": False, "decoy_recovered": False}
    objectives = fit.parameter_set if z is None else instance.problem.parameter_set(z)
    return {
        "status": fit.status,
        "distance": fit.distance,
        "error": float(np.linalg.norm((fit.z if z is None else z) - instance.truth)),
        "reached": fit.r,
        "dimension": objectives.dimension,
        "recovered": objectives.contains(instance.theta),
        "decoy_recovered": objectives.contains(decoy),
    }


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
