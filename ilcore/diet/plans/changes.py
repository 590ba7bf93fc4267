"""A client's day as lines of food, and the changes to it that a plan may ask for."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from ilcore.diet.diaries.diary import Diary
from ilcore.diet.diaries.items import Item
from ilcore.diet.foods.amounts import split_amount
from ilcore.diet.foods.catalogue import Food, averages, load_catalogue
from ilcore.diet.foods.groups import GROUPS, SERVING_GRAMS
from ilcore.diet.foods.household import household, short_name
from ilcore.diet.foods.usda import VALUES
from ilcore.diet.plans.wishes import Wish
from ilcore.support.checks import Array, Record
from ilcore.support.files import project_toml

# WWEIA categories. A plan never takes away from the first, and may well drop one of the second.
_PROTECTED = {*range(6000, 6430), 6802, 2802, 1006, 1008, 7102, 7106, 7702, 7704}
_DISCRETIONARY = {1402, 2604, 2606, 2608, 6804, *range(5000, 5900), *range(8000, 8900)}
_DISCRETIONARY |= {*range(7100, 7220), *range(7500, 7510)}
_LEAN = {2202, 2206, 2402, 2404, 2502, 2804, 2806, 4602, 4604, 4802, *range(1000, 1010), 1820, 1822}
# A change counts as one, and more the more that it asks. To drop a meal is worse than to halve two.
_COSTS = {"swap": 1.0, "add": 1.0, "halve": 1.05, "add twice": 1.2, "drop": 1.15, "treat": 1.15}
_COSTS |= {"drop a staple": 2.3, "drop a lean food": 3.3}
MOST_ORDINARY_COST = 2.0
_FAMILIAR, _JUICE = 0.05, 7002
# By the hundreds of a category: vegetables are added sooner than fruit, and fruit than juice.
_LEANINGS = {64: -0.1, 60: 0.05, 70: 0.45}
# So much of one of these makes a food worth changing.
_WORTH = {"energy_kcal": 40, "sodium_mg": 70, "saturated_fat_g": 1, "added_sugar_g": 3}
_WORTH |= {"fiber_g": 1, "cholesterol_mg": 40}
_WORTH_AT, _WORTH_SIZES = [VALUES.index(key) for key in _WORTH], np.array(list(_WORTH.values()))


@dataclass(frozen=True, eq=False)
class Line:
    """All of one food on the client's average day. It is eaten on this ``share`` of days."""

    name: str
    code: int | None
    description: str
    grams: float
    values: Array
    food: Food | None
    group: str | None
    share: float = 1.0

    def scaled(self, factor: float) -> "Line":
        """With so much of it."""
        return replace(self, grams=self.grams * factor, values=self.values * factor)

    @property
    def measure(self) -> str:
        """How much it is on a day that has it."""
        return (
            "a portion" if np.isnan(self.grams) else household(self.food, self.grams / self.share)
        )

    def to_dict(self) -> Record:
        """As JSON values."""
        grams = None if np.isnan(self.grams) else self.grams
        return {"code": self.code, "description": self.description, "grams": grams}


@dataclass(frozen=True, eq=False)
class Change:
    """The lines ``before`` become those ``after``. Changes with the same ``key`` are turned down together.

    No two changes in a plan share one of their ``claims``.
    """

    key: str
    advice: str
    before: tuple[Line, ...]
    after: tuple[Line, ...]
    cost: float
    claims: tuple[object, ...]

    @cached_property
    def effect(self) -> Array:
        """What it adds to each of ``VALUES``."""
        return total(self.after) - total(self.before)

    def applied(self, day: Sequence[Line]) -> list[Line]:
        """The day with this change made."""
        return [*(line for line in day if line not in self.before), *self.after]


def total(lines: Sequence[Line]) -> Array:
    """The sum of their values."""
    return sum((line.values for line in lines), np.zeros(len(VALUES)))


def servings_of(lines: Sequence[Line]) -> pd.Series:
    """The lines as servings of the 38 groups."""
    grams = dict.fromkeys(GROUPS, 0.0)
    for line in lines:
        if line.group and not np.isnan(line.grams):
            grams[line.group] += line.grams
    return pd.Series(grams) / SERVING_GRAMS.to_numpy()


def average_day(diary: Diary) -> list[Line]:
    """Each food of a diary once, at its mean over the days."""
    same: dict[object, list[Item]] = {}
    meanings = Counter(text for text, _ in {(item.text, item.code) for item in diary.items})
    for item in diary.items:
        if item.grams != 0:
            # Different foods can share a category's average, or stand in for one another's values.
            is_coded = item.text.isdigit() or (item.food and item.food.code > 10**6)
            same.setdefault(item.code if is_coded else item.text.casefold(), []).append(item)
    lines, count = [], len(diary.days)
    for first, *others in same.values():
        items = [first, *others]
        name = _name(first.text if meanings[first.text] == 1 else "", first.description)
        grams, values = sum(i.grams for i in items), np.sum([i.values for i in items], axis=0)
        share = len({item.day for item in items}) / count
        whole = Line(
            name, first.code, first.description, grams, values, first.food, first.group, share
        )
        lines.append(whole.scaled(1 / count))
    return lines


def _name(text: str, description: str) -> str:
    """The client's own words for it, if there are any."""
    own = "" if text.isdigit() else text.lower() if "," in text else split_amount(text)[1]
    return short_name(own or description)


def open_changes(
    day: Sequence[Line], excluded: Sequence[Wish], locked: Sequence[Wish]
) -> list[Change]:
    """Every change that the wishes allow. An excluded food can only go."""

    def is_meant(line: Line, wishes: Sequence[Wish]) -> bool:
        return any(wish.covers(line.food, line.name) for wish in wishes)

    free = [line for line in day if not is_meant(line, locked)]
    found = [
        change
        for line in free
        for change in _changes_to([line], line.name, is_meant(line, excluded))
    ]
    # Over several days, one habit shows as many foods, each too small to matter alone.
    for category in {line.food.category for line in free if line.food and line.share < 1}:
        kind = [line for line in free if line.food and line.food.category == category]
        if len(kind) > 1 and len(gone := {is_meant(line, excluded) for line in kind}) == 1:
            name = averages()[category].description.partition("(")[0].partition(", excl")[0]
            found += _changes_to(kind, f"{name.strip().lower()} (every kind)", gone.pop())
    found += _additions(day)
    return [
        change
        for change in found
        if not any(is_meant(line, [*excluded, *locked]) for line in change.after)
    ]


def _changes_to(lines: list[Line], name: str, must_go: bool) -> Iterator[Change]:
    first, before = lines[0], tuple(lines)
    category = first.food.category if first.food else 0
    now = f" ({first.measure})" if len(lines) == 1 else ""
    if must_go or (_is_worth(total(lines)) and not _is_protected(lines)):
        kind = "drop a lean food" if category in _LEAN else "drop a staple"
        cost = _COSTS["drop" if must_go or category in _DISCRETIONARY else kind]
        yield Change(f"drop {name}", f"Leave out the {name}{now}.", before, (), cost, before)
    # Half of a small piece of meat or fish is no portion.
    is_small_cut = 2000 < category < 2500 and sum(line.grams / line.share for line in lines) < 110
    if _is_worth(total(lines) / 2) and not (must_go or is_small_cut or _is_protected(lines)):
        after = tuple(line.scaled(0.5) for line in lines)
        is_same_unit = first.measure.split()[-1][:2] == after[0].measure.split()[-1][:2]
        sizes = (
            f", from {first.measure} to {after[0].measure}"
            if now and first.grams > 0 and is_same_unit
            else now
        )
        yield Change(
            f"halve {name}", f"Halve the {name}{sizes}.", before, after, _COSTS["halve"], before
        )
    for rule in _options()["swaps"] if first.grams > 0 else ():
        applies = category in rule["categories"] and (must_go or not rule.get("excluded"))
        if applies and all(_fits(rule, line) for line in lines):
            yield from _swaps(rule, before, name, now, must_go)


def _swaps(
    rule: Record, lines: tuple[Line, ...], name: str, now: str, must_go: bool
) -> Iterator[Change]:
    grams, share = sum(line.grams for line in lines), min(1.0, sum(line.share for line in lines))
    for code, target in rule["to"].items():
        portion = share * _portion_of(int(code)) if rule.get("portion") else None
        new = _line(
            int(code),
            target,
            portion or min(grams, share * _options()["most_grams"].get(code, np.inf)),
            share,
        )
        if (
            new is None
            or new.food is None
            or new.code in [line.code for line in lines]
            or not grams > 0
        ):
            continue
        if must_go or _is_better(total(lines), new.values):
            is_same = new.measure in now or (new.food.is_drink and new.grams == grams)
            is_plain = portion or not now or is_same
            advice = f"Swap the {name}{now} for {target}{'' if is_plain else f' ({new.measure})'}."
            claims = (
                (*lines, new.food.category) if portion or new.food.category == _JUICE else lines
            )
            cost = _COSTS["treat" if portion else "swap"]
            yield Change(f"swap {name} for {target}", advice, lines, (new,), cost, claims)


def _is_protected(lines: list[Line]) -> bool:
    """Water and diet drinks are too, but not sweetened ones, nor fruit in syrup."""
    category = lines[0].food.category if lines[0].food else 0
    is_sweetened = total(lines)[VALUES.index("added_sugar_g")] > 4 * _WORTH["added_sugar_g"]
    return (category in _PROTECTED or category // 100 == 78) and not is_sweetened


def _is_worth(values: Array) -> bool:
    return any(
        values[VALUES.index(key)] >= least for key, least in _WORTH.items() if key != "fiber_g"
    )


def _fits(rule: Record, line: Line) -> bool:
    text = f"{line.name} {line.description}".lower()
    has = any(word in text for word in rule.get("having", [""]))
    return has and not any(word.lower() in text for word in rule.get("lacking", ()))


def _is_better(old: Array, new: Array) -> bool:
    """Plainly better in something, and not plainly saltier or fattier."""
    gain = (old - new)[_WORTH_AT] / _WORTH_SIZES * [1, 1, 1, 1, -1, 1]
    return bool(gain.max() >= 1 and gain[1:3].min() > -2)


def _additions(day: Sequence[Line]) -> Iterator[Change]:
    for entry in _options()["additions"]:
        for times in (1,) if entry.get("once") else (1, 2):
            if (line := _line(entry["code"], entry["name"], times * entry["grams"])) and line.food:
                own = sum(each.grams for each in day if each.code == line.code)
                if own > 1.5 * entry["grams"]:
                    continue
                cost = _COSTS["add" if times == 1 else "add twice"] - (_FAMILIAR if own else 0)
                # Of two that serve alike, the commoner food is chosen.
                cost += 0.15 / (1 + line.food.records / 100)
                cost += _LEANINGS.get(line.food.category // 100, 0) * times
                advice = f"Add {entry['name']}{', twice a day' if times == 2 else ''}."
                kind = {1006: 1008, 1822: 1820}.get(line.food.category, line.food.category)
                yield Change(f"add {entry['name']}", advice, (), (line,), cost, (kind,))


def _line(code: int, name: str, grams: float, share: float = 1.0) -> Line | None:
    catalogue = load_catalogue()
    if (food := catalogue.get(code) or catalogue.stand_in(code)) is None:
        return None
    return Line(
        name, food.code, food.description, grams, grams * food.values, food, food.group, share
    )


def _portion_of(code: int) -> float:
    return next(entry["grams"] for entry in _options()["additions"] if entry["code"] == code)


@cache
def _options() -> Record:
    return project_toml("food_changes")
