"""How results show themselves."""

import time
from collections.abc import Callable
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ilcore.support.checks import Array
from ilcore.support.clock import OutOfTime, Timed, until
from ilcore.support.text import plain, printable
from ilcore.support.threads import Shared

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Part = TypeVar("Part")

# After a call with a time limit, the facts get this many seconds, and so does the table.
_SUMMARY_SECONDS = 1.0
# Numbers are rounded to so many places, and to more if the largest of them is in the tiny range.
_DECIMALS = 9
_TINY_DECIMALS = 13
_TINY = (1e-8, 1e-4)
_OMITTED = "left out, to keep to the time limit"


class Summarised(Shared, Timed):
    """Shows a title, a few facts and a table, as text or as HTML.

    ``repr`` has symbols such as θ if standard output can take them. ``str`` spells them out, since
    ``print`` does not say which stream it writes to.
    """

    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _brief_facts(self) -> dict[str, str]:
        """What stands for the facts when they take too long. It must solve nothing."""
        return {"details": f"{_OMITTED}. The result's attributes have them."}

    def _in_time(self, part: Callable[[], Part]) -> Part | None:
        """A part of the summary; None if the call had a time limit and this would take long."""
        if not self._had_time_limit:
            return part()
        try:
            # As overtime, so that loading a library is not charged in full.
            with until(time.monotonic(), overtime=_SUMMARY_SECONDS):
                return part()
        except OutOfTime:
            return None

    def _timely_facts(self) -> dict[str, str]:
        return self._in_time(self._facts) or self._brief_facts()

    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def to_text(self) -> str:
        """The summary, and the whole table under it."""
        frame = self._in_time(self.to_frame)
        table = f"The table is {_OMITTED}. See to_frame()." if frame is None else as_text(frame)
        return f"{self}\n\n{table}"

    def __repr__(self) -> str:
        return self._summary(printable)

    def __str__(self) -> str:
        return self._summary(plain)

    def _summary(self, spelled: Callable[[str], str]) -> str:
        facts = {spelled(key): spelled(value) for key, value in self._timely_facts().items()}
        width = max(map(len, facts))
        lines = [f"  {key:{width}}  {value}" for key, value in facts.items()]
        return "\n".join([spelled(self._title()), *lines])

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th>{escape(key)}</th><td style='text-align:left'>{escape(value)}</td></tr>"
            for key, value in self._timely_facts().items()
        )
        frame = self._in_time(self.to_frame)
        table = ""
        if frame is not None:
            table = frame.to_html(float_format=shown, max_rows=40, border=0, na_rep="")
        # Without these classes, two dollar signs in a name would be typeset as a formula.
        return (
            "<div class='tex2jax_ignore mathjax_ignore'>"
            f"<strong>{escape(self._title())}</strong><table>{facts}</table>{table}</div>"
        )


def drawn(plot: str, *arguments: object) -> "Figure":
    """A result's figure. Plots are a floor above results and slow to load, so it goes by name."""
    return getattr(import_module("ilcore.plots"), plot)(*arguments)


def shown(value: float) -> str:
    """To five figures, without the dust of rounding."""
    return f"{round(value, _DECIMALS) + 0.0:.5g}"


def shown_vector(values: Array) -> str:
    """Its first entries."""
    entries = np.round(np.asarray(values, dtype=float), _decimals(values)) + 0.0
    return f"[{shortened([f'{entry:.5g}' for entry in entries])}]"


def _decimals(values: ArrayLike) -> int:
    """The decimal places beyond which these numbers hold only rounding."""
    sizes = np.abs(np.asarray(values, dtype=float))
    is_tiny = _TINY[0] < sizes[np.isfinite(sizes)].max(initial=0) < _TINY[1]
    return _TINY_DECIMALS if is_tiny else _DECIMALS


def shortened(items: list[str], most: int = 10) -> str:
    """The first items, and how many there are."""
    return ", ".join(items[:most]) + (f", … ({len(items)} in all)" if len(items) > most else "")


def as_text(table: "pd.DataFrame") -> str:
    """All of a table, to six figures."""
    rounded = table.round(_DECIMALS)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype == float:
            rounded.isetitem(position, column.round(_decimals(column)))
    text = rounded.to_string(na_rep="", float_format=lambda value: f"{value + 0.0:.6g}")
    return printable(text)
