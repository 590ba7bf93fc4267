"""Recommendations day by day over a cohort, by the paper's protocol (section 6.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ilcore.diet.foods.groups import GROUPS
from ilcore.diet.plans.regimen import load_regimen
from ilcore.diet.study.cohort import Cohort
from ilcore.diet.study.days import Day, as_table, rows_by_r, tables_digest
from ilcore.linear.problem import LinearProblem
from ilcore.support.batch import run_batch
from ilcore.support.checks import Array, Record, as_count, as_number, lookup


@dataclass(frozen=True)
class DayTask(Day):
    """All that one day's result depends on."""

    person: int
    day: int
    servings: tuple[float, ...]
    spread: tuple[float, ...]
    perturbations: int
    seed: int
    model: str
    preferred: tuple[str, ...]
    most_r: int
    tables: str

    def observations(self) -> Array:
        """Normal noise around the day, clipped at zero."""
        rng = np.random.default_rng([self.seed, self.person, self.day])
        shape = (self.perturbations, len(self.servings))
        return np.maximum(rng.normal(self.servings, self.spread, shape), 0.0)


def run_study(
    cohort: Cohort,
    model: str = "MGIL",
    preferred: Sequence[str] = (),
    most_r: int = 4,
    perturbations: int = 20,
    noise: float = 0.25,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The paper's ℓ1 recommendations for every day of a cohort.

    Parameters
    ----------
    cohort : Cohort
        As from :func:`load_cohort`.
    model : "MGIL" or "GIL"
        The model for r ≥ 1. For MGIL, r = 0 stands for IL.
    preferred : list of str
        Bounds to bind first, such as "sodium_mg.lower".
    most_r : int
        The largest r.
    perturbations, noise, seed
        A day's observations are so many normal draws around it. Their deviation is ``noise`` times the
        difference between that person's two days.
    workers : int, optional
        How many processes. By default, one for each core.
    progress : bool
        Whether to show a bar.

    Returns
    -------
    DataFrame
        A row for each day and r. Beside the servings it has ``status``, ``distance`` (per perturbation),
        ``step``, the ``binding`` constraints and how many of them are relevant (``reached``). A GIL row
        that no diet attains stays in, as "infeasible".

    Examples
    --------
    >>> from ilcore.diet import load_cohort
    >>> run_study(load_cohort().sample(1), most_r=2, workers=1, progress=False)["r"].unique().tolist()
    [0, 1, 2]

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 6.2.
    """
    tasks = study_tasks(cohort, model, preferred, most_r, perturbations, noise, seed)
    label = f"{model}, preferring {', '.join(preferred)}" if preferred else model
    return as_table(run_batch(recommend_day, tasks, label, workers, progress))


def study_tasks(
    cohort: Cohort,
    model: str,
    preferred: Sequence[str],
    most_r: int,
    perturbations: int = 20,
    noise: float = 0.25,
    seed: int = 0,
) -> list[DayTask]:
    """The tasks of :func:`run_study`."""
    lookup(model, ("MGIL", "GIL"), "model")
    problem, _ = _paper_problem()
    problem.rows(preferred)
    spreads = as_number(noise, "noise", 0, 100) * day_to_day_differences(cohort.days)
    draws, seed = as_count(perturbations, "perturbations", 1), as_count(seed, "seed")
    goals = model, tuple(preferred), as_count(most_r, "most_r", 1), tables_digest("paper-dash")
    days = zip(cohort.days.index, cohort.days.to_numpy().tolist(), spreads.to_numpy().tolist())
    return [
        DayTask(int(person), int(day), tuple(servings), tuple(spread), draws, seed, *goals)
        for (person, day), servings, spread in days
    ]


def day_to_day_differences(days: pd.DataFrame) -> pd.DataFrame:
    """How much each food differs between a person's two days.

    Someone with one day gets the cohort's mean difference, for the foods eaten on that day.
    """
    by_person = days.groupby("person")
    differences = by_person.transform("max") - by_person.transform("min")
    alone = by_person[GROUPS[0]].transform("size") == 1
    differences[alone] = (days[alone] > 0) * differences[~alone].mean().fillna(0.0)
    return differences


def recommend_day(task: DayTask) -> list[Record]:
    """The rows of :func:`run_study` for one day."""
    problem, relevant = _paper_problem()
    options = {"relevant": relevant, "preferred": task.preferred, "loss": "l1"}
    return rows_by_r(task, task.observations(), problem, options)


@cache
def _paper_problem() -> tuple[LinearProblem, list[str]]:
    regimen = load_regimen("paper-dash")
    return regimen.problem(), regimen.relevant
