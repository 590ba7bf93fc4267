"""Linear problems from MPS and LP files. Names are kept."""

import re
import tempfile
from itertools import compress
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from ilcore.errors import InputError
from ilcore.io.tables import Source, read_text
from ilcore.linear.listing import Listing, refuse_integers, require_within_limits
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import listed

_MPS_REFUSED = {"QCMATRIX": "a nonlinear row", "QSECTION": "a nonlinear row", "CSECTION": "a cone"}
_MPS_REFUSED |= dict.fromkeys(("QUADOBJ", "QMATRIX"), "a quadratic objective")
_MPS_REFUSED |= {
    "SOS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
}
_MPS_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_OPEN, _CLOSE = "~open~", "~close~"
# HiGHS reads on past these, and loses part of the model.
_LOSSY = re.compile(
    r"not defined|duplicate|same name|multiple definitions|ignored|does not exist", re.IGNORECASE
)


def read_problem(source: Source, theta: str = "signed") -> LinearProblem:
    """The constraints of an MPS (fixed or free) or LP file, gzipped or not.

    A ≤ row is negated, and a range becomes the rows ``name.lower`` and ``name.upper``. The file's own
    objective is kept as ``problem.objective``, to be minimised; the inverse models do not use it.
    """
    name, text = read_text(source)
    is_mps = bool(re.search(r"^\s*ROWS\s*$", text, re.MULTILINE | re.IGNORECASE))
    if is_mps:
        text = re.sub(r"(?im)^OBJSENSE +(MAX|MIN)\w*", r"OBJSENSE\n    \1", text)
        declared = _check_mps(name, text)
    else:
        _check_lp(name, text)
        # Gurobi writes names such as x[0], which HiGHS takes for the start of a quadratic term.
        text = re.sub(r"(?<=\w)\[([^\s\[\]]*)\]", rf"{_OPEN}\1{_CLOSE}", text)
    lp = _parse(name, text, "mps" if is_mps else "lp")
    require_within_limits(lp.num_col_, lp.num_row_)
    variables, names = (
        [each.replace(_OPEN, "[").replace(_CLOSE, "]") for each in labels]
        for labels in (lp.col_names_, lp.row_names_)
    )
    # HiGHS makes a new variable of any word that it does not know.
    if stray := [
        v for v in variables if (v not in declared if is_mps else v.count("(") != v.count(")"))
    ]:
        raise InputError(
            f"{name}: {listed(stray)} is not a variable. Is it mistyped, or part of a bracketed sum?"
        )
    continuous = highspy.HighsVarType.kContinuous
    refuse_integers([v for v, kind in zip(variables, lp.integrality_) if kind != continuous])
    columns = lp.a_matrix_
    matrix = sparse.csc_array(
        (columns.value_, columns.index_, columns.start_), (lp.num_row_, lp.num_col_)
    ).toarray()
    names = [re.sub(r"^HiGHS_R", "row", each) for each in names] or [
        f"row{i}" for i in range(lp.num_row_)
    ]
    objective = np.array(lp.col_cost_) * (1 if lp.sense_ == highspy.ObjSense.kMinimize else -1)
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    # Pyomo and Gurobi write a constant as a variable that is fixed at 1.
    labels = np.array(variables, str)
    is_one = (labels == "ONE_VAR_CONSTANT") | (labels == "Constant") & (lower == 1) & (upper == 1)
    real, kept = ~is_one, np.array(["ONE_VAR_CONSTANT" not in each for each in names], bool)
    low, high = ([lp.row_lower_, lp.row_upper_] - matrix[:, is_one].sum(axis=1))[:, kept]
    rows = list(compress(names, kept)), matrix[kept][:, real], low, high
    listing = Listing(labels[real].tolist(), *rows, lower[real], upper[real], objective[real])
    return LinearProblem(**listing.arguments(), theta=theta)


from_pyomo = LinearProblem.from_pyomo


def _parse(name: str, text: str, suffix: str) -> highspy.HighsLp:
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        model, log = Path(folder, f"model.{suffix}"), Path(folder, "log")
        model.write_text(text + "\n", encoding="utf-8")
        for option, value in (
            ("log_to_console", False),
            ("log_file", str(log)),
            ("small_matrix_value", 1e-12),
        ):
            highs.setOptionValue(option, value)
        status = highs.readModel(str(model))
        highs.setOptionValue("log_file", "")
        messages = re.findall(
            r"^(?:WARNING|ERROR): *(.*)",
            log.read_text("utf-8", "replace").replace(str(model), name),
            re.MULTILINE,
        )
    failed = status == highspy.HighsStatus.kError
    faults = [line for line in messages if failed or _LOSSY.search(line)]
    if faults or failed:
        raise InputError(
            f"{name} is not a valid {suffix.upper()} file. {' '.join(faults[:2])}".strip()
        )
    return highs.getLp()


def _check_mps(name: str, text: str) -> set[str]:
    """The declared columns. HiGHS reads a word that is not a number as 0, and names no nonlinear row."""
    section, declared = "", set()
    for number, line in enumerate(text.splitlines(), 1):
        words = line.split()
        if not words or line.startswith("*"):
            continue
        if not line[0].isspace() and words[0].upper() in _MPS_REFUSED:
            raise InputError(
                f"{name}, line {number} has {_MPS_REFUSED[words[0].upper()]} {listed(words[1:])}".rstrip()
                + ". Only linear models are read."
            )
        if words[0].upper() in _MPS_SECTIONS and (
            len(words) == 1 or (not section and not line[0].isspace())
        ):
            section = words[0].upper()
        elif section in ("COLUMNS", "RHS", "RANGES", "BOUNDS") and "'MARKER'" not in words:
            if section == "COLUMNS":
                declared |= {words[0], line[4:12].strip()}
            if section == "BOUNDS" and words[0].upper() in ("FR", "MI", "PL", "BV"):
                continue
            # Fixed format allows spaces in names, so there the values are found by position.
            free = words[-1::-2][: len(words) // 2 if section != "BOUNDS" else 1]
            fixed = line[24:36].split() + line[49:61].split()
            if not any(
                values and all(map(_NUMBER.fullmatch, values))
                for values in (free, fixed if line[22:24] == "  " and line[12:14] == "  " else [])
            ):
                raise InputError(
                    f"{name}, line {number}: a value is missing or not a number in {line.strip()[:80]!r}."
                )
    if section != "ENDATA":
        raise InputError(f"{name} has no ENDATA line. Was it cut short?")
    return declared


def _check_lp(name: str, text: str) -> None:
    body = re.sub(r"\\\*.*?\*\\|\\[^\n]*", "", text, flags=re.DOTALL)
    if not re.match(r"\s*(min|max)(imi[sz]e|imum)?\b", body, re.IGNORECASE):
        raise InputError(
            f"{name} is neither MPS (with a ROWS section) nor CPLEX LP (starting with Minimize or Maximize)."
        )
    if nonlinear := re.search(r"(?<![\w\]])\[|\^|->", body):
        labels = re.findall(
            r"(?:^|\s)([^\s:]+)\s*:", body[max(0, nonlinear.start() - 10**6) : nonlinear.start()]
        )
        raise InputError(
            f"{name}: {repr(labels[-1]) if labels else 'the objective'} is nonlinear. Only linear models are read."
        )
    if re.search(r"^\s*sos\s*$", body, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{name} has special ordered sets. Only linear models are read.")
    if not re.search(r"\bend\s*$", body[-200:].rstrip() or body.rstrip(), re.IGNORECASE):
        raise InputError(f"{name} has no End line. Was it cut short?")
