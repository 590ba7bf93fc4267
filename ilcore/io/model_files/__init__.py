"""Linear problems from MPS and LP files. Names are kept."""

import re
import warnings

from ilcore.errors import InputError
from ilcore.io.model_files.draft import Draft, numbered_lines
from ilcore.io.model_files.folding import fold_helpers
from ilcore.io.model_files.lp import read_lp
from ilcore.io.model_files.mps import read_mps
from ilcore.io.model_files.sizes import refuse_huge_lp, refuse_huge_mps
from ilcore.io.tables import Source, read_text
from ilcore.linear.listing import Listing
from ilcore.linear.problem import LinearProblem

_LP_START = re.compile(r"(min|max)(imi[sz]e|imum)?\b", re.IGNORECASE)
_MPS_START = re.compile(r"(NAME|OBJSENSE|OBJNAME|ROWS)(\s|$)", re.IGNORECASE)
_LP_SOLVE_START = re.compile(r"/[*/]|(min|max)(imi[sz]e)?\s*:", re.IGNORECASE)


def read_problem(source: Source, theta: str = "signed") -> LinearProblem:
    r"""The constraints of a model file.

    A ≤ row is negated, and a range becomes the rows ``name.lower`` and ``name.upper``. The file's own
    objective is kept as ``problem.objective``, to be minimised; the inverse models do not use it.

    Parameters
    ----------
    source : path, or (name, bytes)
        An MPS (fixed or free) or LP file, gzipped or not.
    theta : "signed" or "nonnegative"
        As in :class:`LinearProblem`.

    Returns
    -------
    LinearProblem

    Examples
    --------
    >>> read_problem(("small.lp", b"min\n x\nst\n need: x + 2 y >= 4\nend")).row_names
    ('need', 'x.lower', 'y.lower')
    """
    return LinearProblem(**read_listing(source).arguments(), theta=theta)


from_pyomo = LinearProblem.from_pyomo


def read_listing(source: Source) -> Listing:
    """The model in a file, without the variables that its writer added."""
    draft = _parse(*read_text(source))
    fold_helpers(draft)
    listing = draft.listing()
    for note in draft.notes:
        warnings.warn(note, UserWarning, stacklevel=3)
    return listing


def _parse(name: str, text: str) -> Draft:
    """The content tells the format, since an upload may have any name."""
    lines = ((number, line.strip()) for number, line in numbered_lines(text))
    number, first = next((each for each in lines if each[1][0] not in "*\\"), (1, ""))
    has_end = text.rstrip()[-3:].lower() == "end"
    if _LP_SOLVE_START.match(first) and ";" in text and not has_end:
        raise InputError(
            f"{name}, line {number}: this is lp_solve's LP format, and ilcore reads CPLEX's. "
            "Convert it with `lp_solve -parse model.lp -wfmps model.mps`."
        )
    if _LP_START.match(first):
        refuse_huge_lp(name, text)
        return read_lp(name, text)
    if _MPS_START.match(first):
        refuse_huge_mps(name, text)
        return read_mps(name, text)
    raise InputError(
        f"{name}, line {number}: this is neither MPS (starting with NAME or ROWS) "
        "nor CPLEX LP (starting with Minimize or Maximize)."
    )
