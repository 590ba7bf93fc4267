"""The days of a cohort as tasks, and their diets as rows of one table."""

import time
from collections.abc import Iterable
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import ilcore
from ilcore.core.results import Fit
from ilcore.diet.foods.groups import GROUPS
from ilcore.diet.plans.regimen import load_regimen
from ilcore.diet.study.cohort import Cohort
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Record
from ilcore.support.files import DATA


class Day:
    """What the tasks of both studies have in common."""

    person: int
    day: int
    model: str
    preferred: tuple[str, ...]
    most_r: int

    @property
    def identity(self) -> Record:
        """The columns that say which day and model a row is of."""
        own = {"person": self.person, "day": self.day, "model": self.model}
        return own | {"preferred": bool(self.preferred)}

    @property
    def levels(self) -> range:
        """The values of r. Only MGIL has 0, for IL."""
        return range(1 if self.model == "GIL" else 0, self.most_r + 1)


def as_table(days: Iterable[list[Record]]) -> pd.DataFrame:
    """Days' rows as one table, which has its columns even if no day was solved."""
    table = pd.DataFrame([row for rows in days for row in rows])
    return table.reindex(
        columns=list(dict.fromkeys([*table.columns, "distance", "reached", "binding", *GROUPS]))
    )


def by_stage(cohort: Cohort, results: pd.DataFrame) -> pd.DataFrame:
    """Observed days and solved rows in one table, with a ``stage`` and a ``series`` to draw by."""
    solved = results[results["status"] == "optimal"].sort_values("r", kind="stable")
    solved = solved[(solved["r"] > 0) | ~solved["preferred"]]
    series = solved["model"] + solved["preferred"].map({True: ", preferred", False: ""})
    stages = solved.assign(
        stage=solved["r"].map("r={}".format).replace("r=0", "IL"),
        series=series.where(solved["r"] > 0, "IL"),
    )
    observed = cohort.days.reset_index().assign(stage="Obs.", series="Observed")
    return pd.concat([observed, stages], ignore_index=True)


def tables_digest(regimen: str) -> str:
    """A hash of the food tables and regimens, so that stored results go stale with them."""
    load_regimen(regimen)
    files = [*DATA.glob("food_*"), *DATA.glob("regimens/*")]
    files += [DATA / "dash_servings.toml", Path(regimen)]
    return joblib.hash([file.read_bytes() for file in sorted(files) if file.is_file()])


def rows_by_r(task: Day, X: Array, problem: LinearProblem, options: Record) -> list[Record]:
    """The day's diet at each r."""
    started = time.perf_counter()
    fits: dict[int, tuple[int, Fit | None]] = {}
    if task.model == "MGIL":
        path = ilcore.solve_mgil(X, problem, max_binding=task.most_r, **options)
        fits = {r: (path.index(path.at(r)), path.at(r)) for r in task.levels}
    else:
        for r in task.levels:
            try:
                fits[r] = (0, ilcore.solve_gil(X, problem, r, **options))
            except ilcore.InfeasibleError:
                fits[r] = (0, None)
    shared = task.identity | {"seconds": time.perf_counter() - started}
    return [shared | {"r": r, "step": step} | _columns(fit) for r, (step, fit) in fits.items()]


def _columns(fit: Fit | None) -> Record:
    if fit is None:
        return {"status": "infeasible"}
    return {
        "status": fit.status,
        "distance": fit.distance / fit.count,
        "reached": fit.r,
        "binding": fit.binding_names,
        **dict(zip(GROUPS, np.maximum(fit.z, 0.0).tolist())),
    }
