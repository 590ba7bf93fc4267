"""NHANES 2015–16 and FNDDS: read the public records, and average them into the project's tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from ilcore.diet.foods.groups import GROUP_OF_PREFIX, GROUPS, SERVING_GRAMS
from ilcore.diet.foods.usda import read_nutrients
from ilcore.errors import InputError
from ilcore.io.downloads import find_data

SEXES = {1: "male", 2: "female"}


def read_survey_file(path: str | Path, columns: list[str]) -> pd.DataFrame:
    """Columns of a SAS transport or CSV file, gzipped or not, indexed by participant."""
    path = Path(path)
    try:
        is_sas = ".xpt" in path.name.lower()
        table = pd.read_sas(path, format="xport") if is_sas else pd.read_csv(path, na_values=[" "])
        chosen = table.set_index(table["SEQN"].astype(int).rename("person"))[columns]
    except (OSError, EOFError, ValueError, KeyError) as error:
        raise InputError(f"{path.name} is not an NHANES file with {columns}: {error}") from None
    # The transport format stores zero as a tiny number.
    return chosen.round(9)


def read_food_records(path: Path | None = None) -> pd.DataFrame:
    """Every day-1 record: person, food code, grams, and group (missing if outside the 38)."""
    records = read_survey_file(path or find_data("day1_foods"), ["DR1IFDCD", "DR1IGRMS"])
    records = records.set_axis(["code", "grams"], axis=1).astype({"code": int}).reset_index()
    return records.assign(group=(records["code"] // 10**6).map(GROUP_OF_PREFIX))


def read_demographics(path: Path) -> pd.DataFrame:
    """Each participant's sex and age."""
    table = read_survey_file(path, ["RIAGENDR", "RIDAGEYR"])
    return pd.DataFrame({"sex": table["RIAGENDR"].map(SEXES), "age": table["RIDAGEYR"].astype(int)})


def read_people(
    demographics: Path | None = None,
    blood_pressure: Path | None = None,
    diabetes: Path | None = None,
) -> pd.DataFrame:
    """Sex, age and self-reported conditions."""
    people = read_demographics(demographics or find_data("demographics"))
    pressure = read_survey_file(blood_pressure or find_data("blood_pressure"), ["BPQ020"])
    sugar = read_survey_file(diabetes or find_data("diabetes"), ["DIQ010", "DIQ160"])
    pressure, sugar = pressure.reindex(people.index), sugar.reindex(people.index)
    return people.assign(
        hypertension=pressure["BPQ020"] == 1,
        diabetes=sugar["DIQ010"] == 1,
        prediabetes=(sugar["DIQ010"] == 3) | (sugar["DIQ160"] == 1),
    )


def read_fndds() -> pd.DataFrame:
    """The 22 nutrients per 100 g of each food code."""
    return read_nutrients(find_data("fndds"))


def servings_by_person(records: pd.DataFrame) -> pd.DataFrame:
    """Servings of each group on each person's day."""
    grams = records.pivot_table("grams", "person", "group", aggfunc="sum")
    return grams.reindex(columns=list(GROUPS)).fillna(0.0) / SERVING_GRAMS


def compute_food_table(records: pd.DataFrame, fndds: pd.DataFrame) -> pd.DataFrame:
    """Nutrients per serving, averaged over each group's records with grams eaten as weights."""
    eaten = records.dropna(subset=["grams", "group"])
    known = eaten[eaten["code"].isin(fndds.index)]
    amounts = fndds.loc[known["code"]].set_axis(known.index).mul(known["grams"] / 100, axis=0)
    per_gram = (
        amounts.groupby(known["group"]).sum().div(known.groupby("group")["grams"].sum(), axis=0)
    )
    table = per_gram.mul(SERVING_GRAMS, axis=0).round(4)
    table.insert(0, "records", known["group"].value_counts())
    table.insert(1, "records_unmatched", eaten["group"].value_counts() - table["records"])
    return table.loc[list(GROUPS)].rename_axis(index="group", columns=None)


def compute_food_habits(records: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """For adults of each sex: the share of days with each group, and its eaters' servings."""
    days = servings_by_person(records)
    adults = people.loc[days.index].query("age >= 18")
    tables = {}
    for sex in ("all", *SEXES.values()):
        chosen = days.loc[adults.index if sex == "all" else adults.index[adults["sex"] == sex]]
        eaten = chosen.where(chosen > 0)
        tables[sex] = pd.DataFrame(
            {
                "share": eaten.notna().mean(),
                "log_mean": np.log(eaten).mean(),
                "log_sd": np.log(eaten).std(),
                "p75": eaten.quantile(0.75),
                "p95": eaten.quantile(0.95),
            }
        ).fillna(0.0)
    return pd.concat(tables, names=["sex", "group"]).round(4)
