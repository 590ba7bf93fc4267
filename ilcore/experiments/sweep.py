"""The grid of section 5, its tidy results table, and summaries of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtri

import ilcore
from ilcore.errors import InputError
from ilcore.experiments.instances import SCENARIOS, make_instance
from ilcore.experiments.trial import Model, Trial, run_own_models, run_trial
from ilcore.support.batch import run_batch
from ilcore.support.checks import Array, Record, as_count, as_number, listed

CONFIGURATION = ["scenario", "binding", "noise", "model", "preferred", "r"]
STATUSES = ["optimal", "short", "infeasible", "time_limit", "failed"]
SWEEP_PARAMETERS: Record = dict.fromkeys(["instances", "n", "m", "workers"], int)
SWEEP_PARAMETERS |= {"solver": str, "scheduler": str, "bindings": list[int], "noises": list[float]}
_PAPERS_MODELS = ("IL", "GIL", "MGIL", "ILO, vertex", "ILO, nearest")
_MEASURES = ["distance", "error", "reached", "dimension"]


@dataclass(frozen=True)
class Sweep:
    """The settings of a sweep; the defaults are the paper's."""

    instances: int = 100
    seed: int = 0
    solver: str = "auto"
    n: int = 10
    m: int = 20
    scenarios: Sequence[str] = SCENARIOS
    bindings: Sequence[int] = (1, 5, 10)
    noises: Sequence[float] = (0.0, 0.05, 0.2, 0.5)
    r_values: Sequence[int] = tuple(range(1, 11))
    preferences: Sequence[bool] = (False, True)
    time_limit: float = 60.0

    def trials(self) -> list[Trial]:
        """One task for each instance. Bad settings are refused here, before any work starts."""
        count = as_count(self.instances, "instances", 1)
        for scenario, binding, noise in product(self.scenarios, self.bindings, self.noises):
            instance = make_instance(
                as_count(self.seed, "seed"), scenario, binding, noise, self.n, self.m
            )
        ilcore.solve_il(instance.X, instance.problem, solver=self.solver)
        r_values = tuple(as_count(r, "r", 1) for r in self.r_values)
        rest = (self.n, self.m, r_values, tuple(self.preferences), self.solver)
        limit = as_number(self.time_limit, "time_limit")
        cells = product(range(count), self.scenarios, self.bindings, self.noises)
        return [
            Trial(self.seed, scenario, binding, float(noise), index, *rest, limit)
            for index, scenario, binding, noise in cells
        ]

    def run(
        self, workers: int | None = None, scheduler: str | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """The tidy results, solving only what is not in the cache.

        ``error`` is the distance to the truth, ``dimension`` that of the parameter set, and
        ``recovered`` whether that holds the true θ. ``decoy_recovered`` asks the same of a θ built
        alike from random rows. A "short" MGIL path ended before r rows bound.
        """
        label = f"Sweep ({self.solver})"
        trials = run_batch(run_trial, self.trials(), label, workers or None, progress, scheduler)
        return _tidy(trials)

    def run_models(self, models: Mapping[str, Model]) -> pd.DataFrame:
        """The same table for your own models, on the same instances. Nothing is cached.

        A model takes the observations and the problem, and returns a decision or a fit.

        >>> sweep = Sweep(instances=1, n=3, m=6, bindings=[2], noises=[0.0], scenarios=["IL"])
        >>> sweep.run_models({"first": lambda X, problem: X[0]})["recovered"].tolist()
        [True]
        """
        if taken := [name for name in models if name in _PAPERS_MODELS]:
            raise InputError(
                f"{listed(taken)} is the name of a model of the sweep. Choose another."
            )
        return _tidy([run_own_models(trial, models) for trial in self.trials()])

    def sample(self, solver: str, quick: bool) -> "Sweep":
        """The first instance at the noise nearest 20%, with fewer r: few enough for a mixed-integer solver."""
        noise = min(self.noises, key=lambda level: abs(level - 0.2))
        r_values = [r for r in self.r_values if r in ((1, 3) if quick else (1, 3, 5, 8, 10))]
        sample = replace(
            self,
            solver=solver,
            instances=1,
            noises=(noise,),
            r_values=tuple(r_values or self.r_values[:1]),
        )
        if quick:
            middle = (self.bindings[len(self.bindings) // 2],)
            return replace(sample, bindings=middle, preferences=self.preferences[:1])
        return sample

    @property
    def is_the_papers(self) -> bool:
        """Whether it has the paper's size and levels, and at least its number of instances."""
        own = self.n, tuple(self.bindings), tuple(self.noises)
        return self.instances >= Sweep.instances and own == (Sweep.n, Sweep.bindings, Sweep.noises)


def _tidy(trials: Sequence[Sequence[Record]]) -> pd.DataFrame:
    table = pd.DataFrame([row for rows in trials for row in rows])
    return table.assign(**{name: np.nan for name in _MEASURES if name not in table})


def notebook_sweep(parameters: Record) -> Sweep:
    """The sweep that a notebook's parameters ask for; 0 instances means the usual number."""
    instances = parameters["instances"] or (2 if parameters["quick"] else 100)
    most = min(as_count(parameters["n"], "n", 2), as_count(parameters["m"], "m", 1))
    return Sweep(
        instances,
        **{name: parameters[name] for name in ("seed", "solver", "n", "m")},
        bindings=tuple(parameters.get("bindings") or sorted({1, max(most // 2, 1), most})),
        noises=tuple(parameters.get("noises") or Sweep.noises),
        r_values=tuple(range(1, most + 1)),
    )


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """One row per configuration. Recovery is over all instances, so a failure counts against it."""
    groups = results.groupby(CONFIGURATION)
    summary = groups.agg(
        instances=("status", "size"),
        median_error=("error", "median"),
        mean_error=("error", "mean"),
        dimension=("dimension", "mean"),
        decoy_recovery=("decoy_recovered", "mean"),
        recovery=("recovered", "mean"),
    )
    summary["low"], summary["high"] = wilson_interval(summary["recovery"], summary["instances"])
    counts = groups["status"].value_counts().unstack()
    counts = counts.reindex(columns=list(dict.fromkeys([*STATUSES, *counts.columns])))
    return summary.join(counts.fillna(0).astype(int))


def wilson_interval(
    rate: Array | float, count: Array | int, level: float = 0.95
) -> tuple[Array, Array]:
    """Wilson's score interval for a proportion."""
    pull = ndtri(0.5 + level / 2) ** 2 / count
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.maximum(centre - half, 0), np.minimum(centre + half, 1)


def disagreements(first: pd.DataFrame, second: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    """How many solves two tables share, and those whose status or optimal distance differs."""
    both = first.merge(second, on=[*CONFIGURATION, "instance"], suffixes=("", "_other"))
    both = both[(both["status"] != "time_limit") & (both["status_other"] != "time_limit")]
    close = np.isclose(both["distance"], both["distance_other"], 1e-5, 1e-8, equal_nan=True)
    return len(both), both[~close | (both["status"] != both["status_other"])]


def variant(table: pd.DataFrame) -> pd.Series:
    """Each row's model, with ", preferred" where preferred constraints were used."""
    return table["model"] + table["preferred"].map({True: ", preferred", False: ""})
