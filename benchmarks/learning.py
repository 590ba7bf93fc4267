"""``learn`` against other methods, on seeds that played no part in its design."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linprog
from sklearn.ensemble import RandomForestRegressor

import ilcore
from benchmarks.measure import in_own_process, timed
from ilcore.experiments import FAMILIES, NOISES, History, make_history
from ilcore.learning.situations import as_situations, relative_errors
from ilcore.support.checks import Array, Record

_FIRST_SEED, _PAST, _NEW = 1000, 30, 40


def _decisions(theta: Array, new: History) -> Array:
    situations = as_situations(new.problems, None)
    return np.array([situations.decide(k, theta) for k in range(len(situations))])


def _suboptimality(past: History, new: History) -> Array:
    """The least summed suboptimality, by cutting planes. It is told each cost's sign, to fix a scale."""
    (count, size), signs = past.X.shape, np.sign(past.theta)
    theta, cuts = signs / size, np.zeros((0, size + count))
    for _ in range(60):
        found = np.hstack([past.X - _decisions(theta, past), -np.eye(count)])
        if len(enlarged := np.unique(np.vstack([cuts, found]).round(9), axis=0)) == len(cuts):
            break
        cuts, total = enlarged, [np.append(signs, np.zeros(count))]
        bounds = [(0, None) if sign > 0 else (None, 0) for sign in np.append(signs, np.ones(count))]
        cost = np.repeat([0, 1], [size, count])
        theta = linprog(cost, cuts, np.zeros(len(cuts)), total, [1], bounds).x[:size]
    return _decisions(theta, new)


def _forest(past: History, new: History) -> Array:
    def inputs(history: History) -> Array:
        return np.array([np.append(p.A, p.sides).clip(-1e9, 1e9) for p in history.problems])

    return RandomForestRegressor(random_state=0).fit(inputs(past), past.X).predict(inputs(new))


def _invopt(past: History, new: History, augmented: bool) -> Array:
    import invopt

    problems = past.problems
    signals = [
        (-np.vstack([p.G, p.E, -p.E]), -np.concatenate([p.h, p.e, -p.e]), 0) for p in problems
    ]
    options = {"add_dist_func_y": True, "reg_param": 1e-3} if augmented else {}
    theta = invopt.continuous_linear(list(zip(signals, past.X)), lambda _: np.ones(1), **options)
    return _decisions(theta, new)


_METHODS: dict[str, Callable[[History, History], Array]] = {
    "learn": lambda past, new: ilcore.learn(past.X, past.problems).predict(new.problems),
    "suboptimality": _suboptimality,
    "solve_ico": lambda past, new: _decisions(
        ilcore.solve_ico(past.X, past.problems, time_limit=5).theta, new
    ),
    "random forest": _forest,
    "InvOpt": lambda past, new: _invopt(past, new, False),
    "InvOpt, augmented": lambda past, new: _invopt(past, new, True),
}


def _compare(family: str, noise: str, seed: int) -> Record:
    past, new = make_history(family, _PAST + _NEW, noise, seed).split(_PAST)
    row: Record = {"problem": family, "noise": noise}
    for name, method in _METHODS.items():
        try:
            row[name] = relative_errors(method(past, new), new.optima).mean()
        # InvOpt and Gurobi raise plain exceptions, as for a model beyond the free licence.
        except Exception:
            if name == "learn":
                raise
            row[name] = np.nan
    return row


def _quality(family: str, noise: str, seed: int) -> Record:
    history, new = make_history(family, 100 + _NEW, noise, seed).split(100)
    models = {
        K: ilcore.learn(history.X[:K], history.problems[:K], progress=False)
        for K in (10, _PAST, 100)
    }
    errors = {f"K = {K}": model.score(new.optima, new.problems) for K, model in models.items()}
    model = models[_PAST]
    missed = relative_errors(model.predict(new.problems), new.X)
    return (
        {"problem": family, "noise": noise}
        | errors
        | {
            "90% bound covers": np.mean(missed <= model.error_bound() + 1e-9),
            "set holds θ": history.theta in model.parameter_set,
        }
    )


def _means(measure: Callable[[str, str, int], Record], seeds: int) -> pd.DataFrame:
    cases = product(FAMILIES, NOISES, range(_FIRST_SEED, _FIRST_SEED + seeds))
    rows = pd.DataFrame(Parallel(-1)(delayed(measure)(*case) for case in cases))
    return rows.groupby(["problem", "noise"], sort=False).mean().round(3).reset_index()


def baselines() -> pd.DataFrame:
    """Mean relative ℓ1 error of each method, from 30 past decisions."""
    return _means(_compare, 10)


def quality() -> pd.DataFrame:
    """The error as the history grows, and the coverage of the bound and of the set."""
    return _means(_quality, 25)


def _cost(family: str, noise: str, count: int) -> Record:
    past = make_history(family, count, noise, _FIRST_SEED)
    seconds = timed(ilcore.learn, past.X, past.problems, progress=False)[1]
    return {"problem": family, "noise": noise, "situations": count, "seconds": seconds}


def speed() -> pd.DataFrame:
    """Time and memory as the history grows."""
    cases = [*product(["transport"], NOISES, (30, 1000)), ("transport", "costs", 4000)]
    cases += product(["knapsack"], ["costs"], (30, 1000))
    return pd.DataFrame([in_own_process(_cost, *case) for case in cases])
