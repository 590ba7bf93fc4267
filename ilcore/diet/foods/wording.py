"""Quantities and bounds in a dietitian's words."""

import math

from ilcore.diet.foods.groups import NUTRIENTS

DISCLAIMER = "This is decision support built on tables of average foods, not medical advice."


_NAMES_AND_UNITS = dict(zip(NUTRIENTS.index, zip(NUTRIENTS["name"], NUTRIENTS["unit"]))) | {
    "added_sugar_g": ("Added sugar", "g"),
    "alcohol_drinks": ("Alcohol", "drinks"),
    "fruit_and_vegetables_cups": ("Fruit and vegetables", "cups"),
}


def label(key: str) -> str:
    """A nutrient's or a category's name."""
    return (
        _NAMES_AND_UNITS[key][0] if key in _NAMES_AND_UNITS else key.replace("_", " ").capitalize()
    )


def unit(key: str) -> str:
    """A nutrient's unit; a category is counted in servings."""
    return _NAMES_AND_UNITS[key][1] if key in _NAMES_AND_UNITS else "servings"


def rounded(value: float) -> str:
    """With one decimal if it is small."""
    decimals = 1 if abs(value) < 19.95 else 0
    return f"{abs(value) if abs(value) < 0.05 else value:,.{decimals}f}".removesuffix(".0")


def servings(value: float) -> str:
    """To a tenth, or to a hundredth if a tenth would show nothing."""
    return f"{value:.2f}" if 0.005 <= value < 0.05 else f"{value:.1f}"


def amount(name: str, side: float, outward: bool = False) -> str:
    """The bound of the row a·x ≥ ``side`` with its unit; if ``outward``, rounded so that it still holds."""
    if outward:
        step = 0.1 if abs(side) < 19.95 else 1
        side = math.floor(side / step) * step
    level = max(side, 0.0) if name.endswith(".lower") else -side
    return f"{rounded(level)} {unit(name.partition('.')[0])}"


def bound_in_words(name: str, side: float) -> str:
    """Such as "sodium at most 2,300 mg"."""
    key, _, end = name.partition(".")
    return (
        f"{label(key).lower()} {'at least' if end == 'lower' else 'at most'} {amount(name, side)}"
    )


def goal_in_words(key: str, direction: str) -> str:
    """Such as "less sodium"."""
    return f"{direction} {label(key)[0].lower()}{label(key)[1:]}"
