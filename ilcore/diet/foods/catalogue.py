"""The foods that a diary can name: USDA's, or the committed category averages where those can't be had."""

import os
import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ilcore.diet.foods.groups import GROUP_OF_PREFIX
from ilcore.diet.foods.usda import VALUES, Portions, load_tables
from ilcore.io.downloads import DataUnavailable
from ilcore.support.checks import Array
from ilcore.support.files import DATA

# FNDDS has no table salt. This is its code, and its sodium per 100 g, in USDA's standard reference.
SALT, _SALT_SODIUM = 2047, 38_758.0
_MEASURE_NAMES = {
    "usual_g": "Quantity not specified",
    "cup_g": "1 cup",
    "slice_g": "1 slice",
    "piece_g": "1 piece",
}


@dataclass(frozen=True, eq=False)
class Food:
    """``values`` are per gram, in the order of ``VALUES``. ``prefix`` gives its place among the 38 groups."""

    code: int
    description: str
    other_names: str
    category: int
    prefix: int
    records: int
    values: Array
    portions: list[tuple[str, float]]

    @property
    def group(self) -> str | None:
        """Which of the 38 groups it is in."""
        return GROUP_OF_PREFIX.get(self.prefix)

    @property
    def is_dish(self) -> bool:
        """Whether it is a mixed dish."""
        return 3000 < self.category < 4000

    @property
    def survey_grams(self) -> float:
        """How much of it the survey's adults have at a time; 0 if that is not known."""
        return _usual_grams().get(self.code, 0.0)

    @property
    def is_drink(self) -> bool:
        """Whether an ounce of it is a fluid ounce."""
        return 1000 < self.category < 1500 or 7000 < self.category < 8000

    def portion(self, pattern: str) -> float | None:
        """The grams of the first portion whose name this pattern finds."""
        return next((grams for name, grams in self.portions if re.search(pattern, name)), None)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """``foods`` by code. Unless ``is_exact``, they are the WWEIA categories, by their numbers."""

    foods: dict[int, Food]
    is_exact: bool

    def get(self, code: int) -> Food | None:
        """The food with this USDA code, or its category if that is all there is."""
        if self.is_exact or code == SALT:
            return self.foods.get(code)
        return self.foods.get(_counts()["category"].get(code, 0))

    def stand_in(self, code: int) -> Food | None:
        """For a code of another edition: the commonest of the foods that share most of its digits."""
        known = _counts()
        for unit in (10**digits for digits in range(1, 7)):
            if len(alike := known[known.index // unit == code // unit]):
                return self.get(int(alike["records"].idxmax()))
        return None


def load_catalogue() -> Catalogue:
    """USDA's foods, fetched on first use; the category averages if they can't be."""
    return _catalogue(*map(os.environ.get, ("ILCORE_DATA", "ILCORE_CACHE", "ILCORE_OFFLINE")))


@cache
def averages() -> dict[int, Food]:
    """The average food of each WWEIA category by its number, and of each group by its prefix."""
    table = _table("food_categories").fillna({"other_names": ""})
    sizes = table[list(_MEASURE_NAMES)].rename(columns=_MEASURE_NAMES)
    portions = {code: list(row.dropna().items()) for code, row in sizes.iterrows()}
    return _foods(table.assign(category=table.index), portions)


def average_of(group: str) -> Food:
    """The average food of one of the 38 groups."""
    return next(
        food for code, food in averages().items() if code < 100 and food.description == group
    )


@cache
def _catalogue(*_places: str | None) -> Catalogue:
    try:
        table, portions = load_tables()
    except DataUnavailable:
        foods, is_exact = {code: food for code, food in averages().items() if code > 99}, False
    else:
        records = _counts()["records"].reindex(table.index, fill_value=0)
        foods, is_exact = (
            _foods(table.assign(prefix=table.index // 10**6, records=records), portions),
            True,
        )
    sodium = np.where(np.array(VALUES) == "sodium_mg", _SALT_SODIUM / 100, 0.0)
    measures = [("1 teaspoon", 6.0), ("1 pinch", 0.4), ("Quantity not specified", 0.4)]
    return Catalogue(
        foods | {SALT: Food(SALT, "Salt", "", 8406, 0, 100, sodium, measures)}, is_exact
    )


def _foods(table: pd.DataFrame, portions: Portions) -> dict[int, Food]:
    columns = ["description", "other_names", "category", "prefix", "records"]
    rows = zip(
        table.index.tolist(),
        *(table[name].tolist() for name in columns),
        table[VALUES].to_numpy() / 100,
    )
    return {
        code: Food(code, name, others, category, prefix, records, values, portions.get(code, []))
        for code, name, others, category, prefix, records, values in rows
    }


@cache
def _usual_grams() -> dict[int, float]:
    known = _counts().dropna()
    by_category = np.exp(np.log(known["usual_g"] + 0.1).groupby(known["category"]).mean())
    return by_category.to_dict() | known["usual_g"].to_dict()


def _counts() -> pd.DataFrame:
    return _table("food_counts")


@cache
def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col="code")
