"""Matching what a file calls things to a model's names, in time linear in both."""

from collections.abc import Callable, Sequence

from ilcore.io.tables.table import fold
from ilcore.support.threads import cached_property


class Names:
    """Exact names match first. Case, then punctuation, is ignored where no two names differ by it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = set(names)

    def find(self, text: str) -> str | None:
        """The name that this text stands for."""
        return self._match(text)[0]

    def columns(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each name in the header, the columns that spell it most nearly."""
        found: dict[str, list[int]] = {}
        nearest: dict[str, int] = {}
        for index, title in enumerate(header):
            name, looseness = self._match(title)
            if name is None:
                continue
            if name not in found or looseness < nearest[name]:
                found[name] = []
                nearest[name] = looseness
            if looseness == nearest[name]:
                found[name].append(index)
        return found

    def _match(self, text: str) -> tuple[str | None, int]:
        if text in self._exact:
            return text, 0
        name = self._without_case.get(text.casefold())
        if name is not None:
            return name, 1
        return self._without_punctuation.get(fold(text)), 2

    @cached_property
    def _without_case(self) -> dict[str, str | None]:
        return self._by(str.casefold)

    @cached_property
    def _without_punctuation(self) -> dict[str, str | None]:
        return self._by(fold)

    def _by(self, spelling: Callable[[str], str]) -> dict[str, str | None]:
        """Each name under this spelling, with None where two share it."""
        index: dict[str, str | None] = {"": None}
        for name in self._exact:
            key = spelling(name)
            index[key] = None if key in index else name
        return index
