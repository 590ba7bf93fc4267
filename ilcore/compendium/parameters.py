"""Give papermill's parameters their types. Many arrive as text, and a typo only warns."""

import ast
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from ilcore.errors import InputError
from ilcore.support.checks import Record, lookup

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def cast_parameters(namespace: Record, types: Mapping[str, object]) -> Record:
    """The notebook's parameters as ``types``. Refuses an injected name that is not one."""
    previous_cell = str(namespace.get("_i", ""))
    if previous_cell.startswith("# Parameters\n"):
        for name in assigned_names(previous_cell):
            lookup(name, list(types), "parameter")
    return {name: _cast(name, namespace[name], kind) for name, kind in types.items()}


def assigned_names(source: str) -> list[str]:
    """The names that a cell assigns at its top level."""
    assignments = [node for node in ast.parse(source).body if isinstance(node, ast.Assign)]
    return [ast.unparse(target) for node in assignments for target in node.targets]


def _cast(name: str, value: Any, kind: Any) -> Any:
    if get_origin(kind) is list:
        return [_cast(name, item, get_args(kind)[0]) for item in _items(value)]
    if kind == bool | None:
        return None if value in (None, "") else _cast(name, value, bool)
    if value is None and kind is str:
        return ""
    try:
        if kind is bool:
            return _TRUTH[str(value).lower()]
        if kind is int and not float(value).is_integer():
            raise ValueError
        return int(float(value)) if kind is int else kind(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The parameter {name} must be {kind.__name__}, not {value!r}.") from None


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        try:
            value = ast.literal_eval(value.strip())
        except (SyntaxError, ValueError):
            return [item.strip() for item in value.strip("[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]
