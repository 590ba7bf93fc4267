"""Turn goals such as "less sodium" into constraints that MGIL can bind, all of them together."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ilcore import InputError
from ilcore.diet.foods.names import parse_goal
from ilcore.diet.foods.wording import goal_in_words
from ilcore.diet.plans.limits import Limits
from ilcore.diet.plans.notes import goal_note
from ilcore.diet.plans.regimen import Regimen, content_table
from ilcore.support.checks import Array

# A goal that the regimen gives no level for asks for this share of change.
DEFAULT_CHANGE = 0.2
# The client's goal is worth a step if it can move this much, and the regimen's if ten times as much.
_LEAST_ROOM = 0.01
# Diets near the best possible are extreme. A level beyond this share of the way there gives way to half.
_MOST_OF_THE_WAY = {True: 0.85, False: 0.5}


class Goal(NamedTuple):
    """Less or more of a nutrient. It is ``wanted`` if the client, and not the regimen, asks for it."""

    key: str
    direction: str
    wanted: bool

    @property
    def words(self) -> str:
        """Such as "less sodium"."""
        return goal_in_words(self.key, self.direction)


def place_goals(
    limits: Limits,
    regimen: Regimen,
    prefer: Sequence[str],
    start: Array,
    nearest: Callable[[Limits], Array],
) -> tuple[Limits, dict[str, Goal]]:
    """The limits with a row a·x ≥ level for each goal, which binds when the goal is reached.

    Such a row also forbids going past its level, and so could block another goal. The levels are
    therefore read off one diet that meets every goal, where all the rows bind at once.
    """
    ahead, notes, placed = limits, list(limits.notes), {}
    for goal in all_goals(regimen, prefer):
        sign, end = (1, "lower") if goal.direction == "less" else (-1, "upper")
        a = sign * content_table()[goal.key].to_numpy()
        entry = regimen.bounds.reindex([goal.key]).iloc[0]
        row, now = f"{goal.key}.{end}", float(a @ start)
        if entry["goal"] == end and row in limits.rows:
            level = limits.rows[row][1]
            if not goal.wanted:
                placed[row] = goal
                continue
        else:
            row, level = f"{goal.key}.{goal.direction}", sign * entry[goal.direction]
            if not level < now and not goal.wanted:
                continue
            level = level if level < now else now - DEFAULT_CHANGE * abs(now)

        best = float(a @ ahead.problem().solve(a))
        if now - level > _MOST_OF_THE_WAY[goal.wanted] * (now - best):
            is_stuck = now - best <= _LEAST_ROOM * (1 if goal.wanted else 10) * abs(now)
            if goal.wanted:
                notes.append(goal_note(goal.words, goal.key, None if is_stuck else sign * level))
            if is_stuck:
                continue
            row, level = f"{goal.key}.{goal.direction}", (now + best) / 2
        placed[row] = goal
        ahead = replace(ahead, rows=ahead.rows | {f"{row} reached": (-a, -level)})

    finish, rows = nearest(ahead), dict(limits.rows)
    for row in placed:
        if row not in rows:
            a = -ahead.rows[f"{row} reached"][0]
            rows[row] = (a, float(a @ finish))
    return replace(limits, rows=rows, notes=tuple(notes)), placed


def all_goals(regimen: Regimen, prefer: Sequence[str], sugar: str = "sugar_g") -> list[Goal]:
    """The client's goals in order, then the regimen's on other nutrients. "Sugar" alone is ``sugar``."""
    goals: dict[str, Goal] = {}
    for text in prefer:
        key, direction = parse_goal(re.sub(r"(?i)added +", "", text))
        key = sugar if key == "sugar_g" and "total" not in text.lower() else key
        goal = Goal(key, direction, True)
        if goals.setdefault(key, goal) != goal:
            raise InputError(f"{goals[key].words!r} and {goal.words!r} cannot both be goals.")
    for key, row in regimen.bounds.iterrows():
        for direction, end in (("less", "lower"), ("more", "upper")):
            if row["goal"] == end or np.isfinite(row[direction]):
                goals.setdefault(key, Goal(key, direction, False))
    return list(goals.values())
