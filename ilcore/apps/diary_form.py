"""The part of the recommender where a day's food is typed, uploaded or taken from the example."""

from collections.abc import Callable
from dataclasses import replace

import ipywidgets as w

from ilcore.apps.food_rows import REMOVE, FoodSearch, match_menus
from ilcore.apps.widgets import adder, field, on_change, render, section, styled
from ilcore.diet.diaries.diary import Diary, diary_in, diary_of, diary_table
from ilcore.diet.diaries.items import UnsureRows, matched_item
from ilcore.diet.diaries.records import (
    DATE_TITLES,
    FOOD_TITLES,
    filled_down,
    people_of,
    person_column,
)
from ilcore.diet.foods.catalogue import Food, average_of, load_catalogue
from ilcore.diet.foods.groups import EXAMPLES, GROUPS, SERVING_GRAMS
from ilcore.diet.foods.matching import Match
from ilcore.errors import InputError
from ilcore.io.tables import Source
from ilcore.io.tables.table import Table
from ilcore.support.checks import Record
from ilcore.support.files import DATA

MAX_UPLOAD_BYTES = 20 * 2**20
FOOD_CHOICES = [(f"{group} ({EXAMPLES[group]})", group) for group in sorted(GROUPS)]


class DiaryForm:
    """Holds the diary in memory only. A file that cannot be read leaves the form as it was."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._loaded: Diary | None = None
        self._source: Source | Table = ""
        self._corrections: dict[str, int] = {}
        self._added: list[tuple[str, Match]] = []
        self._unsure = styled(w.VBox(), "il-matches")
        self.search = FoodSearch(self._add_food)
        self.amounts: dict[str, w.FloatText] = {}
        self.upload = w.FileUpload(
            description="Upload diary", accept=".csv,.tsv,.txt,.xlsx,.gz", icon=""
        )
        self.example, self.clear = w.Button(description="Example"), w.Button(description="Clear")
        self.person = field(w.Dropdown, "Person")
        self.person.layout.display = "none"
        self.status, self._rows = w.HTML(), styled(w.VBox(), "il-foods")
        self.add = adder("Or add a group", FOOD_CHOICES, self._add)

        on_change([self.upload], self._uploaded)
        self.person.observe(self._person_chosen, "value")
        self.example.on_click(lambda _: self.load_example())
        self.clear.on_click(lambda _: self._cleared())
        buttons = styled(w.Box([self.upload, self.example, self.clear]), "il-buttons")
        self.source_view = section("Diary", buttons, self.person, self.status, self._unsure)
        self.foods_view = section("Food on an average day", self.search.view, self.add, self._rows)

    def diary(self) -> Diary:
        """The file's diary or, once an amount is edited, the day in the form."""
        return self._loaded or Diary.of_servings(
            {food: box.value for food, box in self.amounts.items()}, "entered by hand"
        )

    def load_example(self, by_group: bool = False) -> None:
        """Show a made-up example diary."""
        name = "diary.csv" if by_group else "foods.csv"
        self.load(("A made-up example", (DATA / "examples" / name).read_bytes()))

    def load(self, source: Source, person: str | None = None) -> None:
        """Show this person's diary from a file, or the first person's."""
        self._read(source, person, {}, [])

    def _read(
        self,
        source: Source | Table,
        person: str | None,
        corrections: dict[str, int],
        added: list[tuple[str, Match]],
    ) -> None:
        def correct(text: str, code: int) -> None:
            food = load_catalogue().foods.get(code)
            kept = [
                (own, Match(food, match.grams) if food and own == text else match)
                for own, match in added
                if food or own != text
            ]
            is_added = any(own == text for own, _ in added)
            self._read(
                source, person, corrections if is_added else corrections | {text: code}, kept
            )

        self._unsure.children, people, diary = [], [], None
        try:
            if source:
                source = source if isinstance(source, Table) else diary_table(source)
                people = people_of(source)
                diary = _corrected(source, person or (people[0] if people else None), corrections)
            diary = _with_added(diary, added)
        except InputError as error:
            text = f"{error}\nThe food below is unchanged."
            self.status.value = render("message", text=text, is_error=True)
            if isinstance(error, UnsureRows):
                rows = {text: [None, *foods] for text, foods in error.nearest.items()}
                self._unsure.children = match_menus(rows, correct)
            return
        self._source, self._loaded, days = source, diary, len(diary.days)
        self._corrections, self._added = corrections, added
        self._offer_people(people, diary.person)
        self.status.value = render(
            "message", text=f"{diary.name}: {days} day{'s' if days > 1 else ''}"
        )
        if diary.by_group:
            self._show({food: round(n, 2) for food, n in diary.days.mean().items() if n > 0})
            return
        self._close_rows()
        matched: dict[str, list[Food | None]] = {}
        for item in diary.items:
            matched.setdefault(item.text, []).append(item.food)
        self.amounts, self._rows.children = {}, match_menus(matched, correct)
        self._changed()

    def _close_rows(self) -> None:
        old, self._rows.children = self._rows.children, []
        for control in old:
            control.close()

    def _uploaded(self) -> None:
        if self.upload.value:
            file = self.upload.value[0]
            # Emptying the control lets the same file be chosen again after it is corrected.
            self.upload.value = ()
            if file["size"] > MAX_UPLOAD_BYTES:
                text = f"{file['name']} is over {MAX_UPLOAD_BYTES // 2**20} MB, far more than a diary needs."
                self.status.value = render("message", text=text, is_error=True)
            else:
                self.load((file["name"], bytes(file["content"])))

    def _offer_people(self, people: list[str], chosen: str | None) -> None:
        self.person.unobserve(self._person_chosen, "value")
        self.person.options, self.person.value = people, chosen
        self.person.layout.display = None if len(people) > 1 else "none"
        self.person.observe(self._person_chosen, "value")

    def _person_chosen(self, change: Record) -> None:
        self._read(self._source, change["new"], self._corrections, [])
        if self._loaded and self._loaded.person != change["new"]:
            self._offer_people(list(self.person.options), self._loaded.person)

    def _cleared(self) -> None:
        self._source, self._corrections, self._added = "", {}, []
        self._offer_people([], None)
        self._edited({})

    def _add(self, food: str) -> None:
        if self._loaded and not self._loaded.by_group:
            self._add_food(food, Match(average_of(food), SERVING_GRAMS[food]))
        else:
            self._edited({food: 1.0} | {name: box.value for name, box in self.amounts.items()})

    def _add_food(self, text: str, match: Match) -> None:
        added, person = [*self._added, (text, match)], self._loaded and self._loaded.person
        if self._loaded is None:
            typed = [
                (group, box.value * SERVING_GRAMS[group]) for group, box in self.amounts.items()
            ]
            added = [
                *((group, Match(average_of(group), grams)) for group, grams in typed),
                added[-1],
            ]
            self._source = ""
        self._read(self._source, person or None, self._corrections, added)

    def _edited(self, servings: dict[str, float] | None = None) -> None:
        self._loaded = None
        self.status.value = render("message", text="Using the amounts as entered below.")
        if servings is None:
            self._changed()
        else:
            self._show(servings)

    def _show(self, servings: dict[str, float]) -> None:
        self._close_rows()
        self.amounts = {
            food: w.FloatText(amount, step=0.01, description=f"{food} ({SERVING_GRAMS[food]:g} g)")
            for food, amount in servings.items()
        }
        on_change(self.amounts.values(), self._edited)
        self._rows.children = list(self.amounts.values())
        self._changed()


def _corrected(table: Table, person: str | None, corrections: dict[str, int]) -> Diary:
    if (column := table.find(*FOOD_TITLES)) is not None and REMOVE in corrections.values():
        # A date or a name may stand only on a row that is removed.
        for shared in (table.find(*DATE_TITLES), person_column(table)):
            if shared is not None:
                filled_down(table, shared)
        table = table.where(corrections.get(text) != REMOVE for text in table.texts(column))
    return diary_in(table, person, corrections=corrections)


def _with_added(diary: Diary | None, added: list[tuple[str, Match]]) -> Diary:
    """With each added food on every day."""
    if diary and not added:
        return diary
    extra = [
        matched_item(day, text, match)
        for text, match in added
        for day in (diary.days.index if diary else [1])
    ]
    if diary is None:
        return diary_of(extra, "entered by hand")
    return replace(
        diary_of([*diary.items, *extra], diary.name), person=diary.person, notes=diary.notes
    )
