"""The recommender's controls for single foods: a search as you type, and what each row was taken for."""

from collections.abc import Callable, Mapping, Sequence

import ipywidgets as w

from ilcore.apps.widgets import NOTHING, field, on_change, styled
from ilcore.diet.foods.amounts import split_amount, usual_grams, weigh
from ilcore.diet.foods.catalogue import Food, load_catalogue
from ilcore.diet.foods.matching import MOST_LETTERS, Match, known_words, search_foods
from ilcore.support.checks import Record

REMOVE = -1
_MOST_ROWS = 60


class FoodSearch:
    """Offers foods for the words so far. A click adds one, in the amount typed or a usual portion."""

    def __init__(self, add: Callable[[str, Match], None]) -> None:
        self._add = add
        self.box = field(
            w.Text, "Search foods", placeholder="2 slices toast", continuous_update=True
        )
        self._offers = styled(w.VBox(), "il-offers")
        on_change([self.box], self._offer)
        self.view = w.VBox([self.box, self._offers])

    def _offer(self) -> None:
        text = self.box.value[:MOST_LETTERS]
        amount, name = split_amount(text)
        matches = [
            Match(food, weigh(food, amount, set(known_words(name))) or usual_grams(food))
            for food in (search_foods(text, 6) if len(name) > 1 else [])
        ]
        old, self._offers.children = self._offers.children, [self._button(each) for each in matches]
        for button in old:
            button.close()

    def _button(self, match: Match) -> w.Button:
        label = f"{match.grams:,.0f} g · {match.description}"
        button = w.Button(description=label, tooltip=label)

        def chosen(_: w.Button) -> None:
            self.box.value = ""
            self._add(match.description, match)

        button.on_click(chosen)
        return button


def _variants(food: Food) -> list[Food]:
    """The commonest foods of its category with the most alike names, such as other kinds of toast."""
    parts = set(food.description.split(", "))
    kin = [each for each in load_catalogue().foods.values() if each.category == food.category]
    kin.sort(
        key=lambda each: (-len(parts.intersection(each.description.split(", "))), -each.records)
    )
    return kin[:12]


def match_menus(
    rows: Mapping[str, Sequence[Food | None]], correct: Callable[[str, int], None]
) -> list[w.Widget]:
    """For each row's text, a list that starts at its first food, or at a prompt if that is None."""

    def menu(text: str, foods: Sequence[Food | None]) -> w.Widget:
        others = search_foods(foods[0].description if foods[0] and text.isdigit() else text, 12)
        others = [*(_variants(foods[0]) if foods[0] else ()), *others]
        named = {food.code: food.description for food in (*foods, *others) if food}
        prompt = [] if foods[0] else [("choose a food…", NOTHING)]
        options = [
            *prompt,
            *((name, code) for code, name in named.items()),
            ("Remove this row", REMOVE),
        ]
        control = field(w.Dropdown, text, options=options)

        def changed(change: Record) -> None:
            correct(text, change["new"])

        control.observe(changed, "value")
        return control

    return [menu(text, foods) for text, foods in list(rows.items())[:_MOST_ROWS]]
