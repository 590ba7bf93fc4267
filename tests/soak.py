"""Small random problems through every solver, each under a watchdog, all answers compared.

Too long for CI: ``make soak``, or ``python tests/soak.py CASES [FIRST_SEED]``.
"""

import multiprocessing
import sys
import warnings
from collections import Counter
from itertools import product

import numpy as np
from oracle import Oracle
from problems import KINDS, random_case

import ilcore
from ilcore.linear.adapter import require_solver

SOLVERS = ("auto", "scip", "highs", "appsi_highs", "gurobi", "glpk", "cbc")
SETTINGS = list(product(("l2", "l1"), ("signed", "nonnegative"), ("il", "gil", "mgil", "ilo")))
TIME_LIMIT, WATCHDOG = 20, 90


def whole_number_case(seed, theta):
    """Small whole numbers make ties and degenerate vertices, as in models that people write."""
    rng = np.random.default_rng(seed)
    A, inside = rng.integers(-3, 4, (6, 3)), rng.integers(2, 9, 3)
    A[~A.any(axis=1)] = 1
    problem = ilcore.LinearProblem(A, A @ inside - rng.integers(1, 6, 6), 0, 10, theta=theta)
    return rng.integers(0, 11, (rng.integers(1, 4), 3)), problem, None


def solve(seed, solver):
    """The distance that this solver, or "enumeration", gives for this case."""
    loss, theta, model = SETTINGS[seed % len(SETTINGS)]
    rng = np.random.default_rng([seed, 1])
    kind, r = rng.choice([*KINDS, "whole", "whole", "whole"]), int(rng.integers(1, 4))
    X, problem, weights = (
        whole_number_case(seed, theta) if kind == "whole" else random_case(seed, kind, theta)
    )
    relevant, preferred = [0, 1, 2, 3], rng.permutation(4)[: rng.integers(3)].tolist()
    oracle = Oracle(X, problem, loss, weights)
    options = {"loss": loss, "weights": weights, "solver": solver, "time_limit": TIME_LIMIT}
    if solver == "enumeration":
        return (
            oracle.gil(r, relevant, preferred)
            if model == "gil"
            else oracle.ilo()
            if model == "ilo"
            else oracle.il()
        )
    try:
        if model == "gil":
            fit = ilcore.solve_gil(X, problem, r, relevant, preferred, **options)
        elif model == "mgil":
            # Ties at step 0 lead different ways, so each path's next step is checked on its own.
            fit, *later = ilcore.solve_mgil(X, problem, relevant, preferred, max_steps=1, **options)
            step = later[0].distance if later else np.inf
            if fit.r < 4 and not agree(step, oracle.step(fit.binding, relevant, preferred)):
                return f"a wrong step, {step}"
        else:
            fit = getattr(ilcore, f"solve_{model}")(X, problem, **options)
    except ilcore.InfeasibleError:
        return np.inf
    return fit.distance if fit.status == "optimal" else fit.status


def agree(found, expected):
    return not isinstance(found, str) and np.isclose(found, expected, rtol=3e-6, atol=1e-8)


def serve(pipe):
    warnings.simplefilter("ignore")
    while True:
        try:
            pipe.send(solve(*pipe.recv()))
        except EOFError:
            return
        except Exception as error:
            pipe.send(repr(error))


class Watched:
    """Solves in another process, which is replaced if it hangs or dies."""

    def __init__(self):
        self.pipe, other = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(
            target=serve, args=[other], daemon=True
        )
        self.process.start()

    def solve(self, seed, solver):
        self.pipe.send((seed, solver))
        if self.pipe.poll(WATCHDOG):
            return self.pipe.recv()
        self.process.kill()
        self.__init__()
        return "no return"


def is_installed(solver):
    try:
        return solver == "auto" or require_solver(solver) is None
    except ilcore.SolverError:
        return False


def main(cases=2000, first=0):
    solvers, worker, faults = list(filter(is_installed, SOLVERS)), Watched(), Counter()
    for seed in range(first, first + cases):
        expected = worker.solve(seed, "enumeration")
        for solver in solvers:
            found = worker.solve(seed, solver)
            if isinstance(expected, str) or not agree(found, expected):
                faults[solver] += 1
                print(
                    f"seed {seed} {SETTINGS[seed % len(SETTINGS)]} {solver}: {found}, not {expected}",
                    flush=True,
                )
        if (done := seed - first + 1) % 100 == 0 or done == cases:
            print(f"{done} cases on {len(solvers)} solvers: {faults.total()} faults", flush=True)
    return faults.total()


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
