"""The part of the recommender where a day's food is typed, uploaded or taken from the example."""

from collections.abc import Callable

import ipywidgets as w

from ilcore.apps.widgets import adder, field, on_change, render, section, styled
from ilcore.diet.diaries.diary import Diary, diary_in, diary_table
from ilcore.diet.diaries.records import people_of
from ilcore.diet.foods.groups import EXAMPLES, GROUPS, SERVING_GRAMS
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
        self.amounts: dict[str, w.FloatText] = {}
        self.upload = w.FileUpload(
            description="Upload diary", accept=".csv,.tsv,.txt,.xlsx,.gz", icon=""
        )
        self.example, self.clear = w.Button(description="Example"), w.Button(description="Clear")
        self.person = field(w.Dropdown, "Person")
        self.person.layout.display = "none"
        self.status, self._rows = w.HTML(), styled(w.VBox(), "il-foods")
        self.add = adder("Add a food", FOOD_CHOICES, self._add)

        on_change([self.upload], self._uploaded)
        self.person.observe(self._person_chosen, "value")
        self.example.on_click(lambda _: self.load_example())
        self.clear.on_click(lambda _: self._cleared())
        buttons = styled(w.Box([self.upload, self.example, self.clear]), "il-buttons")
        self.source_view = section("Diary", buttons, self.person, self.status)
        self.foods_view = section("Food on an average day, in servings", self.add, self._rows)

    def diary(self) -> Diary:
        """The file's diary or, once an amount is edited, the day in the form."""
        return self._loaded or Diary.of_servings(
            {food: box.value for food, box in self.amounts.items()}, "entered by hand"
        )

    def load_example(self) -> None:
        """Show the made-up example diary."""
        self.load(("A made-up example", (DATA / "examples" / "diary.csv").read_bytes()))

    def load(self, source: Source, person: str | None = None) -> None:
        """Show this person's diary from a file, or the first person's."""
        self._read(source, person)

    def _read(self, source: Source | Table, person: str | None) -> None:
        try:
            table = source if isinstance(source, Table) else diary_table(source)
            people = people_of(table)
            diary = diary_in(table, person or (people[0] if people else None))
        except InputError as error:
            text = f"{error}\nThe food below is unchanged."
            self.status.value = render("message", text=text, is_error=True)
            return
        self._source, self._loaded, days = table, diary, len(diary.days)
        self._offer_people(people, diary.person)
        self.status.value = render(
            "message", text=f"{diary.name}: {days} day{'s' if days > 1 else ''}"
        )
        usual = diary.days.mean()
        self._show({food: round(amount, 2) for food, amount in usual.items() if amount > 0})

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
        self._read(self._source, change["new"])
        if self._loaded and self._loaded.person != change["new"]:
            self._offer_people(list(self.person.options), self._loaded.person)

    def _cleared(self) -> None:
        self._source = ""
        self._offer_people([], None)
        self._edited({})

    def _add(self, food: str) -> None:
        self._edited({food: 1.0} | {name: box.value for name, box in self.amounts.items()})

    def _edited(self, servings: dict[str, float] | None = None) -> None:
        self._loaded = None
        self.status.value = render("message", text="Using the amounts as entered below.")
        if servings is None:
            self._changed()
        else:
            self._show(servings)

    def _show(self, servings: dict[str, float]) -> None:
        for box in self.amounts.values():
            box.close()
        self.amounts = {
            food: w.FloatText(amount, step=0.01, description=f"{food} ({SERVING_GRAMS[food]:g} g)")
            for food, amount in servings.items()
        }
        on_change(self.amounts.values(), self._edited)
        self._rows.children = list(self.amounts.values())
        self._changed()
