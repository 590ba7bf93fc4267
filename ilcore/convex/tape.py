"""CasADi expressions as plain lists of operations, which any CasADi release can rebuild.

CasADi's own serialisation is tied to its versions, and can name libraries to load.
"""

from typing import Any

import casadi as ca

from ilcore.errors import InputError

Step = list[Any]

_CODES = {name: getattr(ca, name) for name in dir(ca) if name.startswith("OP_")}
_NAMES = {code: name for name, code in _CODES.items()}
_UNARY = (
    "ASSIGN NEG EXP LOG SQRT SQ TWICE SIN COS TAN ASIN ACOS ATAN NOT FLOOR CEIL FABS SIGN ERF "
    "INV SINH COSH TANH ASINH ACOSH ATANH ERFINV LOG1P EXPM1"
)
_BINARY = (
    "ADD SUB MUL DIV POW CONSTPOW LT LE EQ NE AND OR FMOD REMAINDER COPYSIGN IF_ELSE_ZERO FMIN "
    "FMAX ATAN2 HYPOT"
)
_ARITY = {f"OP_{name}": 1 for name in _UNARY.split()}
_ARITY |= {f"OP_{name}": 2 for name in _BINARY.split()}


def record(x: ca.SX, expressions: ca.SX) -> list[Step]:
    """Steps of the form [operation, target, *operands] that compute a dense column from x."""
    function, steps = ca.Function("tape", [x], [ca.densify(expressions)]), []
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if name == "OP_CONST":
            steps.append([name, outputs[0], repr(function.instruction_constant(k))])
        elif name in ("OP_INPUT", "OP_OUTPUT", *_ARITY):
            steps.append([name, outputs[-1], *(inputs[-1:] if name == "OP_INPUT" else inputs)])
        else:
            raise InputError(f"A function uses the CasADi operation {name}, which cannot be saved.")
    return steps


def replay(x: ca.SX, steps: list[Step]) -> list[ca.SX]:
    """The expressions that these steps compute from x."""
    work: dict[int, ca.SX] = {}
    results = {}
    for name, target, *operands in steps:
        if name == "OP_OUTPUT":
            results[target] = work[operands[0]]
        elif name == "OP_INPUT":
            work[target] = x[operands[0]]
        elif name == "OP_CONST":
            work[target] = ca.SX(float(operands[0]))
        else:
            build = ca.SX.unary if _ARITY[name] == 1 else ca.SX.binary
            work[target] = build(_CODES[name], *(work[operand] for operand in operands))
    return [results[index] for index in range(len(results))]
