"""Text that any stream can take, such as a console or a file in a legacy code page."""

import codecs
import re
import sys

# The name of an error handler for ``str.encode`` and for streams.
SPELL_OUT = "ilcore.spell_out"

_LETTERS = {
    "α": "alpha",
    "Δ": "Delta",
    "ε": "epsilon",
    "θ": "theta",
    "Θ": "Theta",
    "λ": "lambda",
    "μ": "mu",
    "ρ": "rho",
    "σ": "sigma",
    "Σ": "Sum",
    "τ": "tau",
    "φ": "phi",
    "ω": "omega",
}
_SIGNS = {
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "—": "--",
    "×": "x",
    "·": "*",
    "²": "^2",
    "→": "->",
    "←": "<-",
    "∞": "inf",
    "∈": "in",
    "‖": "||",
    "∇": "grad ",
    "ℓ": "l",
}
_SPELLINGS = _LETTERS | _SIGNS
# A letter within a longer word, as in "α-tocopherol" or "θ_1", is part of a user's name.
_SYMBOL = re.compile(rf"(?<![\w-])[{''.join(_LETTERS)}](?![\w-])|[{''.join(_SIGNS)}]")


def plain(text: str) -> str:
    """With ilcore's symbols spelled out. Names stay as they are if standard output can take them."""
    return printable(_SYMBOL.sub(lambda match: _SPELLINGS[match[0]], text))


def printable(text: str) -> str:
    """With whatever standard output cannot encode spelled out, or else escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    refused = error.object[error.start : error.end]
    spelled = "".join(_SPELLINGS.get(character, character) for character in refused)
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class Printable:
    """Its ``repr`` has symbols such as θ, and its ``str`` spells them out.

    ``print`` does not tell an object which stream it writes to, so ``str`` must suit them all.
    """

    def __str__(self) -> str:
        return plain(repr(self))
