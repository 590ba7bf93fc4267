"""The diet dashboard: observed against recommended diets over a cohort."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as w
import pandas as pd

from ilcore.apps import widgets as ui
from ilcore.diet import Cohort, load_cohort, load_regimen, nutrients_of
from ilcore.diet.foods.groups import GROUPS
from ilcore.diet.foods.wording import bound_in_words, goal_in_words
from ilcore.diet.study.days import Day, as_table
from ilcore.diet.study.practical import plan_day, plan_tasks
from ilcore.diet.study.protocol import recommend_day, study_tasks
from ilcore.errors import IlcoreError
from ilcore.support.batch import run_batch
from ilcore.support.checks import Record

MOST_R = 4
SUBGROUPS = ["women 51+", "men 51+", "women 18-50", "men 18-50", "women", "men", "all"]
# Days solved between two looks at whether the choice has changed.
_CHUNK = 6


class Choice(NamedTuple):
    """The settings that need solving. Every r is solved at once, so the slider needs none."""

    subgroup: str
    people: int
    mode: str
    model: str
    goals: tuple[str, ...]


class Dashboard:
    """Show ``view`` in a notebook. Solving runs in the background, and a newer choice supersedes it."""

    def __init__(self, subgroup: str = "women 51+", people: int = 12, seed: int = 0) -> None:
        self._everyone, self._seed = load_cohort("all", seed), seed
        self._regimen = load_regimen("paper-dash")
        self._finished: dict[Choice, tuple[Cohort, pd.DataFrame]] = {}
        self._screen, self._solver, self._generation = threading.RLock(), threading.Lock(), 0
        self._thread: threading.Thread | None = None
        self._row_of_goal = {
            goal_in_words(row.partition(".")[0], "less" if row.endswith("lower") else "more"): row
            for row in self._regimen.relevant
        }
        sizes = [(f"{size} at random", size) for size in sorted({people, 12, 50} - {0})]
        sizes.append(("everyone", 0))
        self.subgroup = ui.field(
            w.Dropdown, "Subgroup", options=list(dict.fromkeys([subgroup, *SUBGROUPS]))
        )
        self.people = ui.field(w.Dropdown, "People", options=sizes, value=people)
        self.mode = ui.field(
            w.Dropdown, "Mode", options=[("the paper's", "paper"), ("practical", "practical")]
        )
        self.model = ui.field(w.Dropdown, "Model", options=["MGIL", "GIL"])
        self.r = ui.field(
            w.IntSlider, "Binding goals r", value=2, min=1, max=MOST_R, continuous_update=False
        )
        self.goals = ui.goal_fields(list(self._row_of_goal), (), ["Prefer first", "Prefer second"])
        self.progress, self.result = ui.field(w.IntProgress, "Solving"), w.HTML()

        ui.on_change([self.subgroup, self.people, self.mode, self.model, *self.goals], self.update)
        ui.on_change([self.r], self._draw)
        source = w.HTML(ui.render("source", cohort=self._everyone))
        controls = [
            ui.section("Cohort", source, self.subgroup, self.people),
            ui.section("Recommendation", self.mode, self.model, self.r, *self.goals),
        ]
        lead = "What a cohort eats, beside the nearest diets within the paper's DASH bounds."
        self.view = ui.page("Diet dashboard", lead, controls, [self.progress, self.result])
        self.update()

    @property
    def choice(self) -> Choice:
        """The settings as they stand."""
        controls = (self.subgroup, self.people, self.mode, self.model)
        subgroup, people, mode, model = (control.value for control in controls)
        return Choice(subgroup, people, mode, model, tuple(ui.chosen_goals(self.goals)))

    def wait(self) -> None:
        """Block until the current choice is on show."""
        if self._thread:
            self._thread.join()

    def update(self) -> None:
        """Show the current choice, solving it first if need be."""
        with self._screen:
            self._generation += 1
            self.progress.value, self.progress.description = 0, "Solving"
            self._draw()
            if self.choice not in self._finished:
                self._thread = threading.Thread(
                    target=self._work, args=(self.choice, self._generation), daemon=True
                )
                self._thread.start()

    def summary(self) -> Record | None:
        """Means over the days solved at this r, and the share of them on which each bound binds."""
        if (finished := self._finished.get(self.choice)) is None:
            return None
        cohort, results = finished
        rows = results[results["r"] == self.r.value]
        solved = rows[rows["status"] == "optimal"].set_index(["person", "day"])
        observed, recommended = cohort.days.loc[solved.index].mean(), solved[list(GROUPS)].mean()
        foods = pd.DataFrame({"observed": observed, "recommended": recommended})
        return {
            "cohort": cohort,
            "foods": foods,
            "nutrients": nutrients_of(foods.T).T,
            "binding": solved["binding"].explode().value_counts() / max(len(solved), 1),
            "days": len(rows),
            "solved": len(solved),
            "short": int((solved["reached"] < self.r.value).sum()),
        }

    def _work(self, choice: Choice, generation: int) -> None:
        with self._solver:
            try:
                finished = self._solve(choice, partial(self._report, generation))
            # Nobody is waiting on this thread, so any failure must reach the page.
            except Exception as error:
                text = (
                    str(error) if isinstance(error, IlcoreError) else f"Solving failed: {error!r}"
                )
                with self._screen:
                    if generation == self._generation:
                        self.progress.layout.display = "none"
                        self.result.value = ui.render("message", text=text, is_error=True)
                return
        with self._screen:
            if finished:
                self._finished[choice] = finished
            if generation == self._generation:
                self._draw()

    def _solve(
        self, choice: Choice, is_wanted: Callable[[int, int], bool]
    ) -> tuple[Cohort, pd.DataFrame] | None:
        cohort = self._everyone.select(choice.subgroup)
        cohort = cohort.sample(choice.people, self._seed) if choice.people else cohort
        tasks: Sequence[Day]
        if choice.mode == "paper":
            rows = [self._row_of_goal[goal] for goal in choice.goals]
            tasks = study_tasks(cohort, choice.model, rows, MOST_R, seed=self._seed)
        else:
            tasks = plan_tasks(
                cohort, "paper-dash", "practical", choice.model, choice.goals, MOST_R
            )
        function: Any = recommend_day if choice.mode == "paper" else plan_day
        days: list[list[Record]] = []
        for first in range(0, len(tasks), _CHUNK):
            if not is_wanted(first, len(tasks)):
                return None
            days += run_batch(function, tasks[first : first + _CHUNK], "", progress=False)
        return cohort, as_table(days)

    def _report(self, generation: int, done: int, total: int) -> bool:
        with self._screen:
            if generation == self._generation:
                self.progress.max, self.progress.value = total, done
                self.progress.description = f"{done} of {total} days"
            return generation == self._generation

    def _draw(self) -> None:
        with self._screen:
            summary = self.summary()
            self.progress.layout.display = "none" if summary else None
            if summary is None:
                self.result.value = ui.render(
                    "message", text="Solving each day. You can change the settings meanwhile."
                )
                return
            nutrients = (
                summary["nutrients"].loc[["energy_kcal", *self._regimen.bounds.index]].fillna(0.0)
            )
            words = {name: bound_in_words(name, b) for name, (_, b) in self._regimen.rows().items()}
            words |= {
                f"{row.partition('.')[0]}.{goal.split()[0]}": f"{goal}, as far as is practical"
                for goal, row in self._row_of_goal.items()
            }
            self.result.value = ui.render(
                "cohort",
                **summary,
                choice=self.choice,
                r=self.r.value,
                bands=ui.bands(
                    self._regimen.bounds, nutrients["observed"], nutrients["recommended"]
                ),
                words=words,
                relevant=self._regimen.relevant,
            )
