"""The 38 food groups, the 22 nutrients, and the project's tables of them."""

from functools import cache

import pandas as pd

from ilcore.support.files import DATA

_GROUPS = pd.read_csv(
    DATA / "food_groups.csv", index_col="group", dtype={"codes": str}, keep_default_na=False
)
NUTRIENTS = pd.read_csv(DATA / "nutrients.csv", index_col="key", keep_default_na=False)
GROUPS: tuple[str, ...] = tuple(_GROUPS.index)
SERVING_GRAMS: pd.Series = _GROUPS["serving_g"]
EXAMPLES: pd.Series = _GROUPS["examples"]
# The kinds of food that a group is, and those that some of its dishes contain. Model-labelled.
MADE_OF: pd.Series = _GROUPS["made_of"].str.split().map(set)
MAY_HIDE: pd.Series = _GROUPS["may_hide"].str.split().map(set)
# Sweets, sweet drinks, fast food, dressings, and red or cured meat.
TREATS: pd.Series = _GROUPS["never_increased"]
# A group is named by the first two of the eight digits of a USDA food code.
GROUP_OF_PREFIX = {
    int(prefix): group for group, codes in _GROUPS["codes"].items() for prefix in codes.split()
}
# Whole fruit and vegetables: no juice, smoothies or potatoes.
FRUIT_AND_VEGETABLES = [GROUP_OF_PREFIX[prefix] for prefix in (61, 62, 63, 72, 73, 74, 75)]


@cache
def _table(name: str, *index: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col=list(index))


def food_table() -> pd.DataFrame:
    """Nutrients per serving: 38 groups × 22 nutrients."""
    return _per_serving().copy()


@cache
def _per_serving() -> pd.DataFrame:
    return _table("food_table", "group")[list(NUTRIENTS.index)].copy()


def food_records() -> pd.DataFrame:
    """How many survey records each row of the food table rests on, and how many it lacks."""
    return _table("food_table", "group")[["records", "records_unmatched"]].copy()


def food_habits(sex: str = "all") -> pd.DataFrame:
    """How often adults eat each group (``share`` of days), and how many servings when they do."""
    return _habits(sex).copy()


@cache
def _habits(sex: str) -> pd.DataFrame:
    return _table("food_habits", "sex", "group").loc[sex]


def nutrients_of(servings: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """The nutrients of one day's servings, or of a table of days."""
    table = _per_serving()
    in_order = servings if servings.axes[-1].equals(table.index) else servings[list(GROUPS)]
    amounts = in_order.to_numpy(float) @ table.to_numpy()
    if servings.ndim == 1:
        return pd.Series(amounts, table.columns, name=servings.name)
    return pd.DataFrame(amounts, servings.index, table.columns)


def nutrient_label(key: str) -> str:
    """The name and unit, such as "Sodium (mg)"."""
    return f"{NUTRIENTS.at[key, 'name']} ({NUTRIENTS.at[key, 'unit']})"
