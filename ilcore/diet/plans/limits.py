"""The diets open to one client: the regimen's bounds, and how much of each food is realistic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from ilcore import InfeasibleError, InputError, LinearProblem
from ilcore.diet.foods.groups import FRUIT_AND_VEGETABLES, GROUPS, NUTRIENTS, TREATS, food_habits
from ilcore.diet.plans.notes import Rows, conflict_message, eased_note, lapsed_note
from ilcore.diet.plans.regimen import PAPER_MOST_SERVINGS, Regimen
from ilcore.support.checks import Array, listed

RARE_SHARE = 0.05
# A client keeps at least their own fruit and vegetables, up to this many servings.
_PRODUCE_KEPT = 4.0
_PRODUCE_ROW = "fruit_and_vegetables.lower"
# A bound is eased this much past the least that would do, or only one extreme diet would be left.
_EXTRA_ROOM = 0.05


@dataclass(frozen=True, eq=False)
class Limits:
    """``rows`` are named (a, b) with a·servings ≥ b; ``notes`` say what was eased or dropped."""

    rows: Rows
    lower: pd.Series
    upper: pd.Series
    notes: tuple[str, ...] = ()

    def problem(self) -> LinearProblem:
        """As a linear problem."""
        return self._problem

    @cached_property
    def _problem(self) -> LinearProblem:
        A, b = zip(*self.rows.values())
        return LinearProblem(
            A, b, self.lower, self.upper, variable_names=GROUPS, constraint_names=self.rows
        )

    def without_backsliding(self, diet: Array) -> "Limits":
        """With no more of any treat than this diet has, and no less fruit and vegetables in total."""
        produce = self.rows[_PRODUCE_ROW][0]
        rows = self.rows | {_PRODUCE_ROW: (produce, float(produce @ diet))}
        return replace(self, rows=rows, upper=self.upper.mask(TREATS, np.maximum(diet, self.lower)))

    def is_feasible(self) -> bool:
        """Whether any diet meets them."""
        try:
            return self.problem().region is not None
        except InfeasibleError:
            return False

    def shortfalls(self, names: Sequence[str]) -> dict[str, float] | None:
        """The least easing of these rows, as shares of their bounds, that leaves a diet; None if none does."""
        A, b = (np.array(part) for part in zip(*self.rows.values()))
        sizes, chosen = np.maximum(np.abs(b), 1e-3), [list(self.rows).index(n) for n in names]
        lower = np.append(self.lower, np.zeros(len(names)))
        upper = np.append(self.upper, np.full(len(names), np.inf))
        elastic = LinearProblem(np.hstack([A, np.diag(sizes)[:, chosen]]), b, lower, upper)
        try:
            best = elastic.solve(np.append(np.zeros(len(GROUPS)), np.ones(len(names))))
        except InfeasibleError:
            return None
        easings = zip(names, best[len(GROUPS) :], sizes[chosen])
        return {name: share * size for name, share, size in easings if share > 1e-9}

    def eased(self, shortfalls: dict[str, float], reason: str) -> "Limits":
        """With these rows eased, and a note of it."""
        if not shortfalls:
            return self
        rows = {}
        for name, shortfall in shortfalls.items():
            a, b = self.rows[name]
            rows[name] = (a, b - shortfall - _EXTRA_ROOM * abs(b))
        note = eased_note(reason, self.rows, rows)
        return replace(self, rows=self.rows | rows, notes=(*self.notes, note))


def rare_groups() -> list[str]:
    """The groups that adults eat on fewer than one day in twenty."""
    shares = food_habits()["share"]
    return list(shares.index[shares < RARE_SHARE])


def find_limits(
    usual: pd.Series,
    regimen: Regimen,
    mode: str,
    excluded: Sequence[str],
    locked: Sequence[str],
    relax: bool,
) -> Limits:
    """The tightest limits that leave a diet. Raises InfeasibleError with the conflict if none do.

    In the practical mode, a portion stays within the 75th percentile of its eaters if that will do,
    and the 95th if not. After that the table of servings gives way; nutrient bounds do so only if ``relax``.
    """
    if both := [group for group in locked if group in excluded]:
        raise InputError(f"{listed(both)} cannot be both excluded and locked.")
    rows, notes = _regimen_rows(regimen, excluded)
    flexible = [name for name in rows if name.partition(".")[0] not in NUTRIENTS.index]
    if mode == "practical":
        produce = [group for group in FRUIT_AND_VEGETABLES if group not in excluded]
        kept = min(usual[produce].sum(), _PRODUCE_KEPT)
        rows[_PRODUCE_ROW] = (np.isin(GROUPS, produce).astype(float), kept)
        flexible.append(_PRODUCE_ROW)
    lower = usual.where(usual.index.isin(locked), 0.0)
    sex = regimen.sex if mode == "practical" else None
    for percentile in ("p75", "p95"):
        upper = _portions(usual, sex, percentile)
        upper = upper.mask(upper.index.isin(excluded), 0.0).mask(upper.index.isin(locked), usual)
        if (limits := Limits(rows, lower, upper, notes)).is_feasible():
            return limits
    if (shortfalls := limits.shortfalls(flexible)) is not None:
        return limits.eased(
            shortfalls, "To meet the nutrient bounds, the servings a day were eased"
        )

    firm = replace(limits, rows={name: row for name, row in rows.items() if name not in flexible})
    shortfalls = firm.shortfalls(list(firm.rows))
    assert shortfalls is not None  # every row can be eased
    if not relax:
        raise _conflict(firm, shortfalls, usual, excluded, locked, sex)
    limits = limits.eased(shortfalls, "No diet met every bound, so these were eased")
    return limits.eased(limits.shortfalls(flexible) or {}, "The servings a day were eased too")


def _regimen_rows(regimen: Regimen, excluded: Sequence[str]) -> tuple[Rows, tuple[str, ...]]:
    """The regimen's rows, less those that the exclusions put out of reach by definition."""
    rows, notes, allowed = {}, [], ~np.isin(GROUPS, excluded)
    needs = regimen.bounds["needs"].to_dict()
    for name, (a, b) in regimen.rows().items():
        key = name.partition(".")[0]
        if b > 0 and needs[key] in excluded:
            notes.append(lapsed_note(name, b, needs[key]))
        elif b > 0 and key not in NUTRIENTS.index and not a[allowed].any():
            notes.append(lapsed_note(name, b, None))
        else:
            rows[name] = (a, b)
    return rows, tuple(notes)


def _portions(usual: pd.Series, sex: str | None, percentile: str) -> pd.Series:
    """The most of each group. A rare food or a treat never goes above what the client has now.

    With no ``sex``, it is the paper's one limit for all.
    """
    if sex is None:
        return 0 * usual + PAPER_MOST_SERVINGS
    return np.maximum(usual, _typical_portions(sex, percentile))


@cache
def _typical_portions(sex: str, percentile: str) -> pd.Series:
    typical = food_habits(sex)[percentile].clip(upper=PAPER_MOST_SERVINGS)
    return typical.mask(TREATS | typical.index.isin(rare_groups()), 0.0)


def _conflict(
    firm: Limits,
    shortfalls: dict[str, float],
    usual: pd.Series,
    excluded: Sequence[str],
    locked: Sequence[str],
    sex: str | None,
) -> InfeasibleError:
    """Drop wishes one at a time while the rest still clash: what is left is a minimal conflict."""
    free_upper = _portions(usual, sex, "p95")

    def is_feasible(wishes: list[str]) -> bool:
        held = usual.index.isin(wishes)
        rows = {name: row for name, row in firm.rows.items() if name in wishes}
        bounds = firm.lower.where(held, 0.0), firm.upper.where(held, free_upper)
        return not rows or Limits(rows, *bounds).is_feasible()

    everything = conflict = [*excluded, *locked, *firm.rows]
    for wish in everything:
        if not is_feasible(rest := [other for other in conflict if other != wish]):
            conflict = rest
    foods = {g: f"no {g}" for g in excluded} | {g: f"{g} locked" for g in locked}
    enough = [food for food in foods if is_feasible([w for w in everything if w != food])]
    message = conflict_message(firm.rows, foods, conflict, shortfalls, enough, familiar=bool(sex))
    return InfeasibleError(message, conflict)
