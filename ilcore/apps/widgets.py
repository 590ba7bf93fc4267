"""Controls and page parts that both tools use."""

import base64
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import ipywidgets as w
import jinja2
import numpy as np
import pandas as pd

from ilcore.diet.plans.plan import templates
from ilcore.support.checks import Record

NOTHING = ""


@cache
def _environment() -> jinja2.Environment:
    return templates().overlay(loader=jinja2.PackageLoader("ilcore.apps"))


def render(template: str, **values: object) -> str:
    """A part of a page. Every value is escaped, so a user's text stays text."""
    return _environment().get_template(f"{template}.html").render(**values)


def styled(widget: w.Widget, css_class: str) -> w.Widget:
    """The widget, with a class of ``style.html``."""
    widget.add_class(css_class)
    return widget


def field(kind: type[w.Widget], label: str, **options: object) -> w.Widget:
    """A labelled control that fills its column."""
    return kind(
        description=label, style={"description_width": "112px"}, layout={"width": "auto"}, **options
    )


def section(title: str, *children: w.Widget) -> w.Widget:
    """A titled group of controls."""
    return styled(w.VBox([w.HTML(render("heading", title=title)), *children]), "il-section")


def page(
    title: str, lead: str, controls: Sequence[w.Widget], results: Sequence[w.Widget]
) -> w.Widget:
    """Controls on the left and results on the right; one above the other on a narrow screen."""
    columns = w.Box(
        [styled(w.VBox(controls), "il-controls"), styled(w.VBox(results), "il-results")]
    )
    header = w.HTML(render("style") + render("header", title=title, lead=lead))
    return styled(w.VBox([header, styled(columns, "il-columns")]), "il-app")


def on_change(controls: Iterable[w.Widget], action: Callable[[], None]) -> None:
    """Call ``action`` whenever one of the controls gets a new value."""
    for control in controls:
        control.observe(lambda _: action(), "value")


def goal_fields(
    options: Sequence[str], chosen: Sequence[str], labels: Sequence[str]
) -> list[w.Widget]:
    """One list of goals for each rank."""
    values = [*chosen, *[NOTHING] * len(labels)]
    choices = [("none", NOTHING), *((goal, goal) for goal in dict.fromkeys([*options, *chosen]))]
    return [
        field(w.Dropdown, label, options=choices, value=value)
        for label, value in zip(labels, values)
    ]


def chosen_goals(fields: Sequence[w.Widget]) -> list[str]:
    """Their goals in order, without repeats."""
    return list(dict.fromkeys(each.value for each in fields if each.value))


def adder(
    label: str, options: Sequence[tuple[str, str]], action: Callable[[str], None]
) -> w.Widget:
    """A list that acts on what is chosen, and then goes back to its prompt."""
    menu = field(w.Dropdown, label, options=[("choose…", NOTHING), *options])

    def act() -> None:
        if choice := menu.value:
            menu.value = NOTHING
            action(choice)

    on_change([menu], act)
    return menu


class Picker:
    """Several choices from a list, shown as chips that a click removes."""

    def __init__(
        self, label: str, options: Sequence[tuple[str, str]], changed: Callable[[], None]
    ) -> None:
        self.chosen: list[str] = []
        self._changed, self._chips = changed, styled(w.Box(), "il-chips")
        self.menu = adder(label, options, lambda choice: self._set([*self.chosen, choice]))
        self.view = w.VBox([self.menu, self._chips])

    def offer(self, options: Sequence[tuple[str, str]]) -> None:
        """Change what the list has."""
        self.menu.options = [self.menu.options[0], *options]
        self.menu.value = NOTHING

    def _set(self, chosen: list[str]) -> None:
        self.chosen = list(dict.fromkeys(chosen))
        self._chips.children = [self._chip(choice) for choice in self.chosen]
        self._changed()

    def _chip(self, choice: str) -> w.Button:
        chip = w.Button(description=f"{choice} ×", tooltip=f"Remove {choice}")
        chip.on_click(lambda _: self._set([each for each in self.chosen if each != choice]))
        return chip


def data_link(text: str, media_type: str) -> str:
    """A link that carries a file itself, so that nothing is written on the server."""
    return f"data:{media_type};charset=utf-8;base64,{base64.b64encode(text.encode()).decode()}"


def bands(limits: pd.DataFrame, before: pd.Series, after: pd.Series) -> list[Record]:
    """For each nutrient, its range and two values, each also as a percentage of the axis."""
    rows = []
    for key in before.index:
        lower, upper = limits["lower"].get(key, np.nan), limits["upper"].get(key, np.nan)
        values = {"before": before[key], "after": after[key], "lower": lower, "upper": upper}
        top = 1.12 * max(value for value in values.values() if np.isfinite(value)) or 1.0
        at = {
            name: round(100 * float(np.clip(np.nan_to_num(value), 0, top)) / top, 1)
            for name, value in values.items()
        }
        rows.append({"key": key, "at": at, **values})
    return rows
