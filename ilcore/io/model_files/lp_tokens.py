"""The words of an LP file, and whether a sign inside one belongs to a name."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ilcore.io.model_files.draft import Draft, numbered_lines, shown

_MAX_NAME = 1000
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# An index may hold anything, and one more level of brackets. The counts keep matching linear.
_INDEX = (
    r"\[(?:[^\[\]^]|\[[^\[\]]{0,255}\]){0,255}\]"
    r"|\((?:[^\s()]|\([^\s()]{0,255}\)){0,255}\)"
)
_PHRASE = (
    r"(?i:subject\s+to|such\s+that|(?:lazy|general)\s+constraints|user\s+cuts|semi-continuous)"
    r"(?![^\s:])"
)
_LETTER = r"[^\s\[\]:<>=*^;+\-−–—≤≥×]"
_SPACED_LETTER = r"[^\s\[\]:<>=]"
# A row's name at the start of a line may look like a number or a sum.
_LABEL = re.compile(rf"\s*((?:{_INDEX}|[^\s:<>=\[(]){{1,{_MAX_NAME}}})\s*:")
_WRITERS = {
    "Gurobi": r"\\\sLP\sformat\s.\sfor\smodel\sbrowsing",
    "SCIP": r"\\ SCIP STATISTICS",
    "HiGHS": r"\\ File written by HiGHS",
    "PuLP": r"\A\\\* \S+ \*\\\n(Minimize|Maximize)\nOBJ: ",
}


def _pattern(number: str, letter: str) -> re.Pattern[str]:
    name = rf"{_PHRASE}|(?![.,*^]){letter}(?:{_INDEX}|{letter}){{0,{_MAX_NAME}}}"
    return re.compile(
        rf"(?P<other>->)|(?P<sign>[+-])|(?P<relation><=|=<|>=|=>|==|[<>=])|(?P<number>{number})"
        rf"|(?P<name>{name})|(?P<colon>:)|(?P<stray>\S)"
    )


_COMPACT = _pattern(_NUMBER, _LETTER)
_SPACED = _pattern(rf"{_NUMBER}(?![^\s<>=])", _SPACED_LETTER)


class Token(NamedTuple):
    """``kind`` is a group of the pattern, or ``eof``. ``joined`` means no space before it."""

    kind: str
    text: str
    line: int
    offset: int = 0
    joined: bool = False


class Tokens:
    """A file's tokens, made as they are asked for.

    In CPLEX's format ``a-b`` is a difference and ``2x`` a product. But some programs put spaces
    around every operator and write such names as they are, so their files are split at spaces.
    """

    def __init__(self, draft: Draft, text: str) -> None:
        self._draft = draft
        found = (name for name, mark in _WRITERS.items() if re.search(mark, text[:2000]))
        self.writer = next(found, "")
        self._source = self._scan(text)
        self._ahead: deque[Token] = deque()
        self.last = Token("eof", "", 1)
        self._joined: dict[str, int] = {}
        self._alone: set[str] = set()
        self._spaced_signs = self._joined_plus = False

    def peek(self, skip: int = 0) -> Token:
        """A token that is yet to be taken."""
        while len(self._ahead) <= skip:
            self._ahead.append(next(self._source))
        return self._ahead[skip]

    def take(self) -> Token:
        """The next token."""
        self.last = self._ahead.popleft() if self._ahead else next(self._source)
        return self.last

    def take_variable(self) -> str:
        """The next token, a name, which is added to the draft's variables."""
        before, token, after = self.last, self.take(), self.peek()
        name = token.text
        if name not in self._draft.columns:
            if name.count("(") != name.count(")") or (name[0] == "(" and not self.writer):
                raise self._draft.fault(
                    token.line, f"{shown(name)} is not a variable. Is it part of a bracketed sum?"
                )
            self._draft.column(name, token.line)
        joins_next = after.kind == "sign" and after.joined
        if joins_next or (before.kind == "sign" and before.joined and token.joined):
            self._joined.setdefault(name, token.line)
            self._joined_plus |= joins_next and after.text == "+"
        else:
            self._alone.add(name)
            self._spaced_signs |= after.kind == "sign" and after.line == token.line
        return name

    def refuse_doubtful_names(self) -> None:
        """Raise if the rest of the file suggests that a word was split, or kept whole, wrongly."""
        advice = "Put spaces around operators, rename the variable, or write the model as MPS."
        if self._spaced_signs and not self._joined_plus:
            for name, line in self._joined.items():
                if name not in self._alone:
                    raise self._draft.fault(
                        line, f"{shown(name)} may be part of a name with a hyphen. {advice}"
                    )
        for name, column in self._draft.columns.items():
            pieces = [re.sub(rf"^{_NUMBER}", "", each) for each in re.split(r"[-+*/^]", name)]
            parts = set(pieces) - {""}
            is_formula = parts and name not in parts and parts <= self._draft.columns.keys()
            if is_formula or (not self.writer and re.search(r"/[0-9.]+$", name)):
                raise self._draft.fault(
                    column.line, f"{shown(name)} may be a name or a formula. {advice}"
                )

    def _scan(self, text: str) -> Iterator[Token]:
        pattern = _SPACED if self.writer else _COMPACT
        number = 1
        for number, whole in numbered_lines(text):
            line, start = whole.partition("\\")[0].rstrip().removesuffix(";"), 0
            if ":" in line and (label := _LABEL.match(line, len(line) - len(line.lstrip()))):
                yield Token("name", label[1], number, label.start(1))
                start = label.end(1)
            end = -1
            for match in pattern.finditer(line, start):
                if len(match[0]) > _MAX_NAME:
                    raise self._draft.fault(number, f"{shown(match[0])} is too long.")
                kind = str(match.lastgroup)
                yield Token(kind, match[0], number, match.start(), match.start() == end)
                end = match.end()
        while True:
            yield Token("eof", "", number)
