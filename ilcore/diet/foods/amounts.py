"""Amounts as people type them, and what they weigh of a given food."""

import re
import unicodedata
from typing import NamedTuple

from ilcore.diet.foods.catalogue import Food, averages
from ilcore.diet.foods.words import singular

_OUNCE = 28.349523125
GRAMS = {"g": 1.0, "kg": 1e3, "mg": 1e-3, "oz": _OUNCE, "lb": 16 * _OUNCE}
_CUPS = {"cup": 1.0, "tbsp": 1 / 16, "tsp": 1 / 48, "floz": 1 / 8, "pint": 2.0, "quart": 4.0}
_CUPS |= {"ml": 1 / 236.6, "cl": 1 / 23.66, "dl": 1 / 2.366, "l": 1e3 / 236.6, "gallon": 16.0}
# The project's sizes, in cups, for measures that USDA does not give for a food.
_LOOSE = {"bowl": 1.5, "plate": 1.75, "glass": 1.1, "mug": 1.4, "handful": 0.5, "scoop": 0.5}
_LOOSE |= {"spoon": 1 / 16, "splash": 1 / 8, "drizzle": 1 / 24, "dollop": 1 / 8, "pinch": 1 / 700}
_DRINKS = {"can": 1.5, "bottle": 2.1, "shot": 3 / 16, "carton": 1.0, "box": 0.85, "pot": 5.0}
# For each measure, the words under which USDA may list it, best first.
_NAMED = {
    "slice": "slice piece wedge",
    "piece": "piece",
    "strip": "strip slice tender",
    "packet": "packet package envelope pouch container bag",
    "bag": "bag package pouch",
    "container": "container tub",
    "box": "box package container",
    "carton": "carton container",
    "square": "square piece",
    "link": "link sausage",
    "shot": "shot jigger",
    "order": "order",
}
_OWN_NAMES = (
    "can bottle glass bowl scoop stick pat stalk spear clove ear leaf fillet wedge pinch pot head"
)
_NAMED |= {word: word for word in _OWN_NAMES.split()}
_SPELLINGS = {
    "g": "gr gm gram gramme",
    "kg": "kilo kilogram",
    "oz": "ounce",
    "lb": "pound lbs",
    "cup": "c",
    "tbsp": "tablespoon tbs tbl tblsp tb",
    "tsp": "teaspoon",
    "ml": "milliliter millilitre",
    "l": "liter litre",
    "slice": "rasher sl",
    "piece": "pc pcs",
    "packet": "pack package pkg sachet pouch",
    "container": "tub",
    "can": "tin",
    "spoon": "spoonful",
    "pinch": "dash",
    "fillet": "filet",
    "serving": "portion helping",
    "each": "ea item count",
}
_UNITS = {name: name for name in (*GRAMS, *_CUPS, *_LOOSE, *_DRINKS, *_NAMED, *_SPELLINGS)}
_UNITS |= {other: name for name, others in _SPELLINGS.items() for other in others.split()}
_SIZES = {"small": "small", "sm": "small", "little": "small", "tall": "small", "thin": "small"}
_SIZES |= {"medium": "medium", "med": "medium", "grande": "medium", "mini": "mini", "tiny": "mini"}
_SIZES |= dict.fromkeys(["large", "lg", "lrg", "big", "venti", "thick", "jumbo", "huge"], "large")
_SIZE_WORDS = {
    "mini": "mini|bite size|fun size",
    "small": "small|thin",
    "large": "(?<!extra.)large|thick",
}
_SIZE_WORDS |= {"medium": "medium|regular", "": "NFS|NS as to|medium|regular"}
_SIZE_SHARES = {"mini": 0.4, "small": 0.75, "large": 1.3}
_COUNTING = "one two three four five six seven eight nine ten eleven twelve"
_NUMBERS: dict[str, float] = {word: number for number, word in enumerate(_COUNTING.split(), 1)}
_NUMBERS |= {"dozen": 12, "couple": 2, "few": 3, "fifteen": 15, "twenty": 20}
# Names in which a number, a size or a measure is no amount.
_NO_AMOUNTS = (
    r"half (and|n|&) half|\d+(\.\d+)? ?(%|percent)|7[ -]?up|\bv[ -]?8|\ba1\b|3 musketeers|five guys",
    r"ben (and|&) jerry|sweet (and|&) sour",
    r"big mac|quarter pounder|pound cake|pot (pie|roast|sticker)|little debbie|mini wheats|juice box",
    r"(butter|fruit|pudding|noodle|reese'?s) cups?|cup (of |o )?noodles?$|(burrito|acai|poke|rice) bowl",
    r"(fish|bread|mozzarella|cheese|carrot|celery|pretzel) sticks?|(chicken|ny|york) strips?",
    r"thin (crust|mints?)|thick crust|(three|four|five|\d+(?=-))[ -](cheese|bean|grain)|filet mignon",
    r"\d+[ -]?(inch|in\b|\")|\d+/\d+ (ground|lean)",
)
_KEPT = re.compile("|".join(_NO_AMOUNTS))
_NUMBER = r"\d+[ -]\d+/[1-9]\d*|\d+/[1-9]\d*|\d{1,3}(?:,\d{3})+|\d*[.,]\d+|\d+"
_PADDING = ("a", "an", "of", "x", "×", "about", "around", "approx", "some", "heaping", "")
_NOT_ONE = (
    r"^1 (cup|fl oz|oz|tablespoon|teaspoon|lb|cubic|surface|linear)|100 calorie|not eaten|yields$"
)
_NOT_WHOLE = (
    r"slice|bag|package|\bcan\b|bottle|container|pizza|pie\b|cake \(|loaf|head|cherry|grape tom"
)
_UNUSUAL = "|".join([*_SIZE_WORDS.values(), "snack|tube|cracker-|king|kid|child|baby"])
_PIECES = ("", "piece", "strip", "link", "fillet", "stick", "slice", "square")
_PORTIONS = (
    "",
    "serving",
    "order",
    "piece",
    "slice",
    "fillet",
    "container",
    "packet",
    "bag",
    "box",
    "can",
)
_MOST_COUNTED_GRAMS = 4000
_DRY, _WINE = {"dry", "uncooked", "raw"}, 7504


class Amount(NamedTuple):
    """``number`` is None, and the others are empty, where the entry does not say."""

    number: float | None = None
    unit: str = ""
    size: str = ""


def unit_named(text: str) -> str | None:
    """The usual spelling of a measure."""
    word = re.sub(r"fl(uid)?\W*(oz|ounce)", "floz", text.lower()).strip(" .")
    return _UNITS.get(word) or _UNITS.get(word.removesuffix("s")) or _UNITS.get(singular(word))


def split_amount(text: str) -> tuple[Amount, str]:
    """The amount in an entry, wherever it stands, and the rest.

    >>> split_amount("1 1/2 cups of 2% milk")
    (Amount(number=1.5, unit='cup', size=''), '2% milk')
    """
    counts: list[tuple[float, str]] = []
    rest: list[str] = []
    unit, size, after_number, words = "", "", False, _tokens(text)
    for index, word in enumerate(words):
        number, named = _number(word), unit_named(word)
        is_at_an_end = (not rest or index == len(words) - 1) and len(word) > 1
        if number is not None:
            counts.append((number, ""))
        elif named and (after_number or is_at_an_end):
            if counts and not counts[-1][1]:
                counts[-1] = (counts[-1][0], named)
            unit = unit or named
        elif word in _SIZES:
            size = _SIZES[word]
        elif word not in _PADDING:
            rest.append(word.replace("_", " ").strip())
        after_number = number is not None or (after_number and word in (*_SIZES, *_PADDING))
    return _combined(counts, unit, size), " ".join(rest)


def with_names_joined(text: str) -> str:
    """In lower case, with underscores for the spaces of a name such as "half and half"."""
    text = text.lower().replace(" and a half", "_and_a_half")
    return _KEPT.sub(lambda kept: kept[0].replace(" ", "_"), text)


def _tokens(text: str) -> list[str]:
    """Numbers and words. A name that only looks like an amount is one word, joined by underscores."""
    text = unicodedata.normalize("NFKC", re.sub(r"(\d)([¼-¾⅐-⅞])", r"\1 \2", text)).lower()
    text = _KEPT.sub(lambda kept: "_" + kept[0].replace(" ", "_"), text.replace("⁄", "/"))
    text = re.sub(r"fl(uid)?\W*(oz|ounces?)", "floz", text)
    text = re.sub(r"(\w+) (?:and|&) a half", _and_a_half, text)
    span = r"(?<![\d/.])(\d+) ?(?:-|to|or) ?(\d+)(?![\d/])"
    text = re.sub(span, lambda ends: str((int(ends[1]) + int(ends[2])) / 2), text)
    return [
        word.strip("-")
        for word in re.findall(rf"_[^\s,()]+|{_NUMBER}|[^\W\d][^\s,()\d.:]*|[&+]", text)
    ]


def _and_a_half(found: re.Match[str]) -> str:
    whole = _number(found[1])
    return f"1.5 {found[1]}" if whole is None else str(whole + 0.5)


def _number(word: str) -> float | None:
    if fraction := re.fullmatch(r"(?:(\d+)[ -])?(\d+)/(\d+)", word):
        return int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
    if re.fullmatch(_NUMBER, word):
        return float(word.replace(",", "" if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", word) else "."))
    return (_NUMBERS | {"half": 0.5, "quarter": 0.25, "third": 1 / 3}).get(word)


def _combined(counts: list[tuple[float, str]], unit: str, size: str) -> Amount:
    """In "2 12 oz cans" the numbers multiply. In "2 slices (60 g)" the weight is the whole."""
    exact = [pair for pair in counts if pair[1] in GRAMS] or [
        pair for pair in counts if pair[1] in _CUPS
    ]
    times = 1.0
    for number, own in counts:
        is_factor = own in ("", *_DRINKS) if exact else True
        times *= number if is_factor else 1.0
    if exact:
        return Amount(times * exact[0][0], exact[0][1])
    return Amount(times if counts else None, "" if unit == "each" else unit, size)


def weigh(food: Food, amount: Amount, words: set[str], each: float | None = None) -> float | None:
    """Grams, or None if that measure of this food is not known. ``each`` is the weight of one."""
    count, unit, size = 1.0 if amount.number is None else amount.number, amount.unit, amount.size
    unit = "floz" if unit == "oz" and food.is_drink else unit
    if unit in GRAMS:
        # USDA's grains are cooked, and it says what a dry ounce yields.
        cooked = food.portion(r"^1 oz, dry, yields") if words & _DRY else None
        return count * GRAMS[unit] * (cooked / _OUNCE if cooked else 1)
    if unit == "bottle" and food.category == _WINE:
        return count * 750
    if unit == "" and count < 0.5 and (whole := food.portion(r"^1 (pie|cake|medium pizza)\b")):
        return count * whole
    if unit == "" and count < 1 and (half := food.portion(r"^1/2 (chicken|hen|duck)")):
        return 2 * count * half
    if unit == "cup" and food.category in (1820, 1822, 5804) and amount.number is None:
        unit = "container"
    if unit in _CUPS:
        return (cup := _cup(food, unit, words)) and count * _CUPS[unit] * cup
    one = (
        _one_measure(food, unit, size, words)
        if unit and not (each and unit in ("slice", "can"))
        else None
    )
    if one is None and (unit in _PIECES or (each and unit == "can")):
        is_vague = amount.number is None and not unit
        each = None if is_vague and each and each < usual_grams(food) / 3 else each
        one = each * _SIZE_SHARES.get(size, 1) if each else _one_item(food, amount, words)
        if one is None and count > 6:
            return None
    if one is None and unit in _PORTIONS:
        one = (each or usual_grams(food)) * _SIZE_SHARES.get(size, 1)
    return count * one if one and count * one <= _MOST_COUNTED_GRAMS else None


def usual_grams(food: Food) -> float:
    """The weight of a portion whose size is not given."""
    pattern = "^Quantity not"
    if food.category in (7102, 7202) and (can := food.portion(r"^1 can \(12")):
        return can
    stated = food.portion(pattern) or averages()[food.category].portion(pattern) or 100.0
    # USDA's figure allows for children, and for a food that is only part of a dish.
    is_served_by_the_cup = (
        food.is_dish and food.category not in (3208, 3406, 3602) and food.category // 100 != 37
    )
    return stated if food.is_drink else max(stated, food.survey_grams, 220 * is_served_by_the_cup)


def _cup(food: Food, unit: str, words: set[str]) -> float | None:
    """The grams in a cup, by whichever volume USDA gives."""
    is_dry = bool(words & _DRY)
    volumes = [(r"^1 cup.*dry.*yield", 1)] if is_dry else []
    volumes += [(r"^1 tablespoon", 16), (r"^1 teaspoon", 48)] if unit in ("tbsp", "tsp") else []
    volumes += [
        (r"^1 fl oz(?!.*with ice)", 8),
        (r"^1 cup, in shell" if "shell" in words else r"^1 cup, without shell", 1),
        (r"^1 cup(, NFS|, cooked)?$", 1),
        (r"^1 cup(?!.*(dry|yield|shell|hull))", 1),
    ]
    for pattern, times in [*volumes, (r"^1 tablespoon", 16), (r"^1 teaspoon", 48), (r"^1 cup", 1)]:
        if grams := food.portion(pattern):
            return times * grams
    return averages()[food.category].portion("^1 cup") or (240.0 if food.is_drink else None)


def _one_measure(food: Food, unit: str, size: str, words: set[str]) -> float | None:
    for word in _NAMED.get(unit, "").split():
        found = [each for each in _single_portions(food) if re.search(rf"\b{word}\b", each[0])]
        if found and not (unit == "bowl" and "microwav" in found[0][0]):
            return _of_size(found, size or ("small" if unit in ("bag", "fillet") else ""))
    share = _SIZE_SHARES.get(size, 1)
    if unit == "handful" and food.values[0] > 2.5:
        return 30.0 * share
    cups = _LOOSE.get(unit) or (_DRINKS.get(unit) if food.is_drink else None)
    if unit == "bowl" and food.category in (4802, 4804, 5802, 1820, 1822, 4002):
        cups = 1.1
    return cups and (cup := _cup(food, unit, words)) and share * cups * cup


def _one_item(food: Food, amount: Amount, words: set[str]) -> float | None:
    """One egg, cookie or apple: a portion that is named after the food, or else only by its size."""
    portions, usual, (count, unit, size) = _single_portions(food), usual_grams(food), amount

    def nouns(name: str) -> set[str]:
        return set(map(singular, re.findall(r"[a-z]+", re.split(r"[,(]", name.lower())[0])))

    own = words | nouns(food.description) | {"nut", "berry", "sandwich", "frankfurter", "fruit"}
    sizes = {
        "small",
        "medium",
        "large",
        "regular",
        "miniature",
        "whole",
        "drink",
        "order",
        "bar",
        "link",
    }
    whole = [each for each in portions if not re.search(_NOT_WHOLE, each[0])]
    if food.is_drink:
        sized = [each for each in whole if nouns(each[0]) & sizes]
        return _of_size(sized, size) if size and sized else None
    named = [each for each in whole if nouns(each[0]) & own]
    is_fruit = food.category // 100 == 60 or food.category == 6420
    for found in (
        [each for each in named if nouns(each[0]) & words and "any size" in each[0]],
        [each for each in whole if nouns(each[0]) & (own | sizes)],
        named,
        whole,
        [each for each in portions if re.search("piece|slice", each[0])],
    ):
        if not found:
            continue
        one = _of_size(found, size)
        # Twenty fries are not twenty orders, and one sausage is not one slice of it.
        least = 0.45 if count is None and not unit else 0 if count and count > 2 else 0.25
        is_own = any(grams == one for _, grams in named) and count is not None
        most = (4.5 if is_fruit else 1.5) if count is None and not size else 10 / max(count or 1, 1)
        if (one >= least * usual or is_own or unit or size) and one <= most * usual:
            return one if one < 350 or count or size else None
    return None


def _single_portions(food: Food) -> list[tuple[str, float]]:
    return [
        each for each in food.portions if each[0][:2] == "1 " and not re.search(_NOT_ONE, each[0])
    ]


def _of_size(portions: list[tuple[str, float]], size: str) -> float:
    if size == "" and (unsized := [g for name, g in portions if "NFS" in name]):
        return unsized[0]
    sized = [grams for name, grams in portions if re.search(_SIZE_WORDS[size], name)]
    if sized and size:
        return sized[0]
    plain = [grams for name, grams in portions if not re.search(_UNUSUAL, name)]
    usual = [grams for name, grams in portions if re.search(_SIZE_WORDS[""], name)]
    is_counted_whole = len(portions) == 1 and size == "large" and "egg" in portions[0][0]
    return (usual or plain or [portions[0][1]])[0] * (
        1 if is_counted_whole else _SIZE_SHARES.get(size, 1)
    )
