"""A plan for each day of a cohort, as if it were a client's diary."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

import ilcore
from ilcore.diet.foods.groups import GROUPS, nutrients_of
from ilcore.diet.foods.names import parse_goal
from ilcore.diet.plans.recommendation import MODES, make_setting
from ilcore.diet.plans.regimen import load_regimen
from ilcore.diet.study.cohort import Cohort
from ilcore.diet.study.days import Day, as_table, rows_by_r, tables_digest
from ilcore.support.batch import run_batch
from ilcore.support.checks import Record, as_count, lookup


@dataclass(frozen=True)
class PlanTask(Day):
    """All that one day's plan depends on."""

    person: int
    day: int
    servings: tuple[float, ...]
    sex: str
    age: int
    regimen: str
    mode: str
    model: str
    preferred: tuple[str, ...]
    most_r: int
    tables: str


def run_plans(
    cohort: Cohort,
    regimen: str = "paper-dash",
    mode: str = "practical",
    model: str = "MGIL",
    prefer: Sequence[str] = (),
    most_r: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """A plan by food group for each day of a cohort, taken as a client's one-day diary.

    Parameters
    ----------
    cohort, model, workers, progress
        As in :func:`run_study`.
    regimen, mode, prefer
        As in :func:`recommend`. The bounds follow each person's sex, age and energy.
    most_r : int
        The most goals to bind. 0 is IL alone.

    Returns
    -------
    DataFrame
        The table of :func:`run_study`. A day with no diet stays in as "infeasible", or as "not covered" if
        the regimen has no bounds for that age, with the reason in ``note``.

    Examples
    --------
    >>> from ilcore.diet import load_cohort
    >>> run_plans(load_cohort().sample(1), workers=1, progress=False)["status"].unique().tolist()
    ['optimal']
    """
    tasks = plan_tasks(cohort, regimen, mode, model, prefer, most_r)
    return as_table(run_batch(plan_day, tasks, f"{regimen}, {mode}", workers, progress))


def plan_tasks(
    cohort: Cohort, regimen: str, mode: str, model: str, prefer: Sequence[str], most_r: int
) -> list[PlanTask]:
    """The tasks of :func:`run_plans`."""
    lookup(model, ("MGIL", "GIL"), "model")
    lookup(mode, MODES, "mode")
    for goal in prefer:
        parse_goal(goal)
    settings = (regimen, mode, model, tuple(prefer), as_count(most_r, "most_r"))
    tasks, tables = [], tables_digest(regimen)
    for (person, day), servings in zip(cohort.days.index, cohort.days.to_numpy().tolist()):
        sex, age = cohort.people.at[person, "sex"], max(int(cohort.people.at[person, "age"]), 1)
        tasks.append(PlanTask(int(person), int(day), tuple(servings), sex, age, *settings, tables))
    return tasks


def plan_day(task: PlanTask) -> list[Record]:
    """The rows of :func:`run_plans` for one day."""
    day = pd.DataFrame([task.servings], columns=list(GROUPS))
    try:
        regimen = load_regimen(
            task.regimen, task.sex, task.age, None, nutrients_of(day.iloc[0])["energy_kcal"]
        )
        setting = make_setting(
            day, regimen, task.preferred, mode=task.mode, with_goals=task.most_r > 0
        )
    except (ilcore.InfeasibleError, ilcore.InputError) as error:
        status = "infeasible" if isinstance(error, ilcore.InfeasibleError) else "not covered"
        return [task.identity | {"r": r, "status": status, "note": str(error)} for r in task.levels]
    rows = rows_by_r(task, setting.observed, setting.problem, setting.options)
    return [row | {"note": " ".join(setting.notes)} for row in rows]
