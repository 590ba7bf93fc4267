"""A weight of food in the measures of a kitchen, and a food's name without USDA's small print."""

import re
from functools import lru_cache

from ilcore.diet.foods.catalogue import Food

_FRACTIONS = {0: "", 1: "¼", 2: "½", 3: "¾"}
_SMALL_PRINT = re.compile(
    r"\bNS\b|NFS|^(made )?from |eaten|no added|^or |^(raw|cooked|table)$|ready.to"
    r"|luncheon|^regular|carton|home recipe|^(canned|bottled|brewed)$"
)
# A category's range of numbers, and the portions in which people count its foods.
_COUNTED = [
    (range(4202, 4203), r"^1 (medium or regular |medium )?slice(?!,)", "slice"),
    (range(1602, 1603), r"^1 slice", "slice"),
    (range(2604, 2605), r"^1 medium slice", "slice"),
    (range(3602, 3603), r"^1 piece, NFS", "slice"),
    (range(2502, 2503), r"^1 egg", "egg"),
    (range(3700, 3800), r"^1 (sandwich|\w*burger|frankfurter)", "sandwich"),
    (range(3502, 3507), r"^1 (small/regular|regular|taco|burrito|tamale|enchilada)", "piece"),
    (range(7506, 7507), r"^1 (drink|jigger|shot)", "drink"),
    (range(5504, 5505), r"^1 medium( cookie)?$", "cookie"),
    (range(4204, 4405), r"^1 (medium|regular|roll|muffin|biscuit)\b", "piece"),
]


def household(food: Food | None, grams: float) -> str:
    """Such as "2 slices", "1½ cups" or "3 oz"; in grams if no such measure comes near."""
    for name, size, step, most in _measures(food) if food else []:
        count = round(grams / size / step) * step
        if step <= count <= most and abs(count * size - grams) <= 0.2 * grams:
            whole, quarters = divmod(round(4 * count), 4)
            plural = count > 1 and name not in ("oz", "fl oz", "tbsp", "tsp")
            ending = "es" if name == "sandwich" else "s"
            return f"{whole or ''}{_FRACTIONS[quarters]} {name}{ending if plural else ''}"
    return f"{grams:.0f} g" if grams >= 1 else f"{grams:.1f} g"


def short_name(description: str) -> str:
    """The first few parts of USDA's description that say something."""
    first, *rest = description.replace("prepackaged or deli", "deli").split(", ")
    rest.sort(key=lambda part: "sweetened" not in part)
    kept = [first, *(part for part in rest if not _SMALL_PRINT.search(part))][:3]
    text = ", ".join(kept if len(", ".join(kept)) <= 48 else kept[:2])
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


@lru_cache(maxsize=4096)
def _measures(food: Food) -> list[tuple[str, float, float, float]]:
    """Each one's name, its grams, and the step and the most in which it is counted."""
    counted = [
        (name, food.portion(pattern), 0.5, 12.0)
        for where, pattern, name in _COUNTED
        if food.category in where
    ]
    fluid, spoon = food.portion(r"^1 fl oz(?!.*with ice)"), food.portion("^1 tablespoon")
    cup = food.portion(r"^1 cup(?!.*(dry|yield))") or (fluid and 8 * fluid)
    spoon = (
        spoon or (cup and cup / 16) or ((teaspoon := food.portion("^1 teaspoon")) and 3 * teaspoon)
    )
    others: list[tuple[str, float | None, float, float]]
    ounces, cups = ("oz", 28.35, 0.5, 40.0), ("cup", cup, 0.25, 8.0)
    spoons = [("tbsp", spoon, 0.5, 4.0), ("tsp", spoon and spoon / 3, 0.25, 3.0)]
    if food.category > 7000 and food.is_drink:
        others = [("fl oz", fluid or 30.0, 1.0, 200.0)]
    elif food.category > 8000:
        others = [*spoons, cups]
    elif (
        food.category // 100 in (16, 20, 22, 24, 26, 50, 52, 55, 57, 42, 44)
        or food.category == 2804
    ):
        others = [ounces]
    else:
        others = [cups, *spoons[:1]]
    return [
        (name, size, step, most) for name, size, step, most in (*counted, *others, ounces) if size
    ]
