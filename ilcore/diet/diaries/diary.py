"""Read a client's food diary: a list of foods, a table of days by groups, or an ASA24 export."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ilcore.diet.diaries.records import (
    DATE_TITLES,
    FOOD_TITLES,
    daily_totals,
    day_labels,
    people_of,
    person_column,
    select_person,
)
from ilcore.diet.foods.groups import GROUPS, SERVING_GRAMS, nutrients_of
from ilcore.diet.foods.names import find_food, nearest_foods
from ilcore.errors import InputError
from ilcore.io.tables import Source, Table, fold, read_table
from ilcore.support.checks import Record, listed

MOST_GRAMS = 20_000
_OUNCE = 28.349523125
_GRAMS_PER = {"g": 1.0, "gr": 1.0, "gram": 1.0, "kg": 1e3, "serving": np.nan}
_GRAMS_PER |= {"oz": _OUNCE, "ounce": _OUNCE, "lb": 16 * _OUNCE}
_AMOUNT_TITLES = ("foodamt", "amount", "quantity", "qty", "weight", "")
_REMARK_TITLES = ("note", "notes", "comment", "comments", "meal", "time", "id", "name", "")
_EXPECTED = "date, food and amount; or the names of food groups; or ASA24's FoodCode and FoodAmt"

Servings: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Diary:
    """``days`` has the servings of the 38 groups on each day.

    ``left_out`` gives the grams a day that are outside the groups, and ``own_nutrients`` the
    diary's own daily totals, if it has any.
    """

    days: pd.DataFrame
    name: str = "diary"
    person: str | None = None
    left_out: dict[str, float] = field(default_factory=dict)
    own_nutrients: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of_servings(cls, servings: Servings, name: str = "one day") -> "Diary":
        """From servings by group name: one day as a mapping, or several as a DataFrame."""
        if not hasattr(servings, "keys"):
            raise InputError(
                "A diary must be a file, a Diary, or servings by the names of food groups."
            )
        days = servings if isinstance(servings, pd.DataFrame) else pd.DataFrame([dict(servings)])
        for title in days.columns:
            if find_food(str(title)) not in GROUPS:
                raise InputError(f"Unknown food: {title!r}. {nearest_foods(str(title))}")
        days = days.apply(pd.to_numeric, errors="coerce").rename(
            columns=lambda title: find_food(str(title))
        )
        valid = (days >= 0) & (days * SERVING_GRAMS[days.columns].to_numpy() <= MOST_GRAMS)
        if not valid.all(axis=None):
            bad = listed(days.columns[~valid.all()])
            raise InputError(
                f"The servings of {bad} must be a number from 0 to {MOST_GRAMS // 1000} kg's worth."
            )
        totals = days.T.groupby(level=0).sum().T
        return cls(totals.reindex(columns=list(GROUPS), fill_value=0.0).astype(float), name)

    def accuracy(self) -> pd.DataFrame:
        """The diary's own mean totals beside what the group averages make of the same days."""
        own = self.own_nutrients.mean()
        estimate = nutrients_of(self.days.mean())[own.index]
        difference = estimate / own.where(own > 0) - 1
        return pd.DataFrame({"diary": own, "group_averages": estimate, "difference": difference})


def read_diary(
    source: Source,
    person: str | None = None,
    *,
    unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    dated: bool = False,
) -> Diary:
    """One person's diary from a CSV or xlsx file.

    ``unit`` is for amounts that state none. Days are told apart by their dates or labels; with
    ``dated``, they must be dates whose order of day and month is certain.
    """
    return diary_in(diary_table(source, decimal), person, unit, day_first, dated)


def diary_table(source: Source, decimal: str | None = None) -> Table:
    """The rows of a diary file, whoever's they are."""
    return read_table(source, _score, _EXPECTED, decimal)


def diary_in(
    table: Table,
    person: str | None,
    unit: str | None = None,
    day_first: bool | None = None,
    dated: bool = False,
) -> Diary:
    """One person's diary from such a table."""
    table, person = select_person(table, person)
    table.refuse_summaries()
    food, amounts = table.find(*FOOD_TITLES), _amount_columns(table.header)
    is_list = food is not None and bool(amounts)
    days = day_labels(table, day_first, dated, one_per_row=not is_list)
    if food is not None and amounts:
        grams = pd.DataFrame({"day": days, **_read_list(table, food, amounts, unit)})
    else:
        grams = _read_grid(table, days, unit)
    totals = grams.pivot_table(
        "grams", "day", "food", aggfunc="sum", fill_value=0.0, sort=False
    ).sort_index()
    servings = totals.reindex(columns=list(GROUPS), fill_value=0.0) / SERVING_GRAMS
    if not servings.to_numpy().any():
        raise InputError(f"{table.name} has no food in any of the 38 groups.")
    outside = totals.drop(columns=list(GROUPS), errors="ignore").mean().sort_index().to_dict()
    own = daily_totals(table, days) if is_list else pd.DataFrame()
    return Diary(servings.rename_axis(columns=None), table.name, person, outside, own)


def people_in(source: Source) -> list[str]:
    """The people in a diary file; none if it has no such column."""
    return people_of(diary_table(source))


def _split_unit(title: str) -> tuple[str, str | None]:
    """ "Amount (g)" as ("amount", "g")."""
    name, _, last = fold(title).rpartition(" ")
    unit = last.removesuffix("s")
    return (name.removesuffix(" in"), unit) if unit in _GRAMS_PER else (fold(title), None)


def _unit_size(unit: str) -> str:
    """The same for any two spellings of a unit."""
    return str(_GRAMS_PER.get(fold(unit).removesuffix("s"), unit))


def _amount_columns(header: Sequence[str]) -> dict[int, str | None]:
    parts = {index: _split_unit(title) for index, title in enumerate(header) if title}
    found = {
        i: unit
        for i, (name, unit) in parts.items()
        if name.replace(" ", "") in _AMOUNT_TITLES and (name or unit)
    }
    # Beside an amount, "weight" may as well be the client's.
    found = {i: unit for i, unit in found.items() if parts[i][0] != "weight"} or found
    return {
        i: "g" if fold(header[i]).replace(" ", "") == "foodamt" else unit
        for i, unit in found.items()
    }


def _score(header: Sequence[str]) -> int:
    titles = {fold(title).replace(" ", "") for title in header}
    has_food = any(fold(title).replace(" ", "") in titles for title in FOOD_TITLES)
    if has_food and _amount_columns(header):
        return 100 + len(header)
    groups = sum(
        find_food(_split_unit(title)[0]) in GROUPS for title in header if not title.isdigit()
    )
    has_date = any(fold(title) in titles for title in DATE_TITLES)
    return groups if groups >= 2 or has_date else 0


def _grams(
    table: Table, row: int, column: int, food: str, unit: str | None, fallback: str | None
) -> float:
    """One amount in grams. A unit in the cell itself comes first."""
    cell = table.rows[row][column]
    if isinstance(cell, str) and (match := re.fullmatch(r"(.*[\d¼-¾⅐-⅞])\s*([A-Za-z]+)\.?", cell)):
        cell, unit = match.groups()
    amount = table.number(row, column, cell)
    if not (unit := unit or fallback):
        remedy = "Add a 'unit' column of g, oz or servings, or use --unit."
        raise table.error(row, column, f"no unit is given. {remedy}")
    per = _GRAMS_PER.get(fold(unit).removesuffix("s"))
    if per is None and food in GROUPS:
        raise table.error(row, column, f"the unit {unit!r} is not g, oz or servings.")
    # Drinks outside the groups are only reported, so a millilitre may pass for a gram.
    per = per or {"ml": 1.0, "l": 1e3}.get(fold(unit), np.nan)
    grams = amount * (SERVING_GRAMS.get(food, 240.0) if np.isnan(per) else per)
    if not 0 <= grams <= MOST_GRAMS:
        fault = f"{amount:g} {unit} is not between 0 and {MOST_GRAMS // 1000} kg."
        raise table.error(row, column, f"{fault} Is the unit right?")
    return float(grams)


def _read_list(
    table: Table, column: int, amounts: dict[int, str | None], fallback: str | None
) -> Record:
    names, unit_column = table.texts(column), table.find("unit", "units")
    known = {name: find_food(name) for name in set(names)}
    if unknown := [(line, name) for line, name in zip(table.lines, names) if known[name] is None]:
        lines = [f"{table.name} has foods that are not one of the 38 groups or a USDA code:"]
        for line, name in unknown[:10]:
            fault = f"{name!r}. {nearest_foods(name)}" if name else "no food is named."
            lines.append(f"row {line}: {fault}")
        if len(unknown) > 10:
            lines.append(f"and {len(unknown) - 10} more")
        raise InputError("\n  ".join(lines))
    grams = []
    for row, (cells, name) in enumerate(zip(table.rows, names)):
        filled = [index for index in amounts if cells[index] != ""] or list(amounts)[:1]
        if len(filled) > 1:
            other = table.header[filled[1]]
            raise table.error(row, filled[0], f"{other!r} gives an amount too. Keep one of them.")
        amount, stated = filled[0], "" if unit_column is None else str(cells[unit_column])
        unit = stated or amounts[amount]
        if stated and amounts[amount] and _unit_size(stated) != _unit_size(str(amounts[amount])):
            raise table.error(row, amount, f"the title's unit is not the row's, {stated!r}.")
        grams.append(_grams(table, row, amount, str(known[name]), unit, fallback))
    return {"food": [known[name] for name in names], "grams": grams}


def _read_grid(table: Table, days: Sequence[Hashable], fallback: str | None) -> pd.DataFrame:
    skipped = {table.find(*DATE_TITLES), person_column(table)}
    if (day_column := table.find(*DATE_TITLES)) is not None and table.find("meal", "time") is None:
        for row in np.flatnonzero(pd.Index(days).duplicated())[:1]:
            remedy = "Join them, or add a 'meal' or 'person' column."
            raise table.error(row, day_column, f"this day has a row already. {remedy}")
    entries = []
    for column, title in enumerate(table.header):
        if column in skipped or fold(title) in _REMARK_TITLES:
            continue
        name, unit = _split_unit(title)
        if (food := find_food(name)) is None:
            raise InputError(
                f"{table.name}: the column {title!r} is not a food group. {nearest_foods(name)}"
            )
        for row, day in enumerate(days):
            empty = table.rows[row][column] == ""
            grams = 0.0 if empty else _grams(table, row, column, food, unit, fallback or "serving")
            entries.append((day, food, grams))
    return pd.DataFrame(entries, columns=["day", "food", "grams"])
