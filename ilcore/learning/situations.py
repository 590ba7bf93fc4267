"""The problems of a history, or of a prediction, each with the features of its costs."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ilcore.core.problem import Problem
from ilcore.errors import InfeasibleError, InputError
from ilcore.linear.forward import Forward
from ilcore.linear.problem import LinearProblem
from ilcore.numerics.cones import split_space, unit_rows
from ilcore.support.checks import Array, Indices, as_floats, as_names, listed, require_finite

Problems: TypeAlias = Problem | Iterable[Problem]
Features: TypeAlias = ArrayLike | Sequence[ArrayLike] | None
MAX_PARAMETERS = 500


class LabelledProblems(list[LinearProblem]):
    """Problems from a file, with ``labels`` that say where each stands in it."""

    labels: Sequence[str] = ()


class _ForwardPerThread(threading.local, Forward):
    """A solver holds the problem that it last loaded, so each thread has its own."""

    def __init__(self) -> None:
        Forward.__init__(self)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass
class Situations:
    """The costs in situation k are ``features[k] @ θ``, or θ itself. ``names`` are those of θ."""

    problems: list[LinearProblem]
    features: Array | None
    names: tuple[str, ...]
    labels: Sequence[str] = ()
    forward: Forward = field(default_factory=_ForwardPerThread, repr=False)

    def __len__(self) -> int:
        return len(self.problems)

    def only(self, rows: Sequence[int]) -> Self:
        """Some of them, with the labels that they have among all."""
        features = self.features
        if features is not None and len(features) > 1:
            features = features[list(rows)]
        problems = [self.problems[k] for k in rows]
        labels = [self.label(k) for k in rows]
        return replace(self, problems=problems, features=features, labels=labels)

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names."""
        return self.problems[0].variable_names

    def label(self, k: int) -> str:
        """How a message refers to situation k."""
        return self.labels[k] if self.labels else f"row {k}"

    def costs(self, k: int, theta: Array) -> Array:
        """The cost of each variable in situation k."""
        return theta if self.features is None else self._matrix(k) @ theta

    def in_parameters(self, k: int, moves: Array) -> Array:
        """For each change of the decision, the vector whose product with θ is its cost."""
        return moves if self.features is None else moves @ self._matrix(k)

    def solve(self, k: int, cost: Array, warm: bool = False) -> Array | None:
        """A best decision in situation k; None if this cost is unbounded there."""
        try:
            return self.forward.solve(self.problems[k], cost, warm)
        except InfeasibleError:
            raise self._infeasible(k) from None

    def decide(self, k: int, theta: Array) -> Array:
        """The decision that θ leads to in situation k."""
        if (x := self.solve(k, self.costs(k, theta))) is None:
            raise InfeasibleError(
                f"The situation in {self.label(k)} is unbounded: under these costs, no decision is "
                "best. Is a bound missing?"
            )
        return x

    def constant_objectives(self) -> Array:
        """A basis of the θ that the equalities make constant in every situation."""
        seen, last = np.zeros((0, len(self.names))), None
        for k, problem in enumerate(self.problems):
            if len(seen) < len(self.names) and (problem.E is not last or self.features is not None):
                last, rows = problem.E, self.in_parameters(k, split_space(problem.E)[1])
                rows = rows[np.abs(rows).max(axis=1) > 1e-11 * np.abs(rows).max(initial=0)]
                seen = split_space(np.vstack([seen, unit_rows(rows)[0]]))[0]
        return split_space(seen)[1]

    def lines(self) -> Array:
        """Rows whose products with θ must be 0, since some region holds a whole line along them."""
        rows = [np.zeros((0, len(self.names)))]
        # Problems from one ``vary`` share their matrices, and so their lines.
        directions: dict[tuple[int, int], Array] = {}
        for k, problem in enumerate(self.problems):
            if (np.isinf(problem.lower) & np.isinf(problem.upper)).any():
                key = (id(problem.G), id(problem.E))
                if key not in directions:
                    directions[key] = split_space(np.vstack([problem.G, problem.E]))[1]
                rows.append(self.in_parameters(k, directions[key]))
        return split_space(unit_rows(np.vstack(rows))[0])[0]

    def most_alike(self, rows: Indices | None = None) -> Indices:
        """For each situation, or each of ``rows``, the most similar other one, among at most 5,000."""
        rows = np.arange(len(self)) if rows is None else rows
        described = self._described()
        nearest = []
        for start in range(0, len(rows), 500):
            block = rows[start : start + 500]
            distances = cdist(described[block], described[:5000])
            distances[block[:, None] == np.arange(distances.shape[1])] = np.inf
            nearest += distances.argmin(axis=1).tolist()
        return np.array(nearest, dtype=int)

    def baseline(self, X: Array, held_out: Array, is_cut_short: bool) -> Array:
        """Each situation's nearest other decision. Short of time, only the held-out rows have one."""
        if not is_cut_short:
            return X[self.most_alike()]
        repeated = np.full(X.shape, np.nan)
        rows = np.flatnonzero(~np.isnan(held_out).any(axis=1))
        if len(rows):
            repeated[rows] = X[self.most_alike(rows)]
        return repeated

    def _numbers(self) -> list[Array]:
        """Tables of what may change, with a row for each situation."""
        first, parts = self.problems[0], []
        for name in ("sides", "A", "A_eq"):
            values = [getattr(problem, name) for problem in self.problems]
            is_shared = all(value is getattr(first, name) for value in values)
            if not is_shared and len({value.shape for value in values}) == 1:
                parts.append(np.reshape(values, (len(self), -1)))
        if self.features is not None and len(self.features) > 1:
            parts.append(self.features.reshape(len(self), -1))
        return parts

    def _described(self) -> Array:
        """A row for each situation, of the numbers that change, each scaled by its spread."""
        numbers = np.hstack([np.zeros((len(self), 1)), *self._numbers()])
        finite = np.where(np.isfinite(numbers), numbers, 0)
        far = 2 * np.abs(finite).max(axis=0) + 1
        numbers = np.clip(numbers, -far, far)
        varies = np.ptp(numbers, axis=0) > 0
        return numbers[:, varies] / numbers[:, varies].std(axis=0)

    def _matrix(self, k: int) -> Array:
        assert self.features is not None
        return self.features[k if len(self.features) > 1 else 0]

    def _infeasible(self, k: int) -> InfeasibleError:
        relaxed = LinearProblem.from_record(self.problems[k].to_record() | {"integer": False})
        start = f"The situation in {self.label(k)} is infeasible"
        try:
            relaxed.solve(np.zeros(len(self.variables)))
        except InfeasibleError as error:
            clash = f"these constraints conflict: {listed(error.conflict)}"
            return InfeasibleError(f"{start}: {clash}.", error.conflict)
        return InfeasibleError(f"{start}: no point with whole numbers meets its constraints.")


def as_situations(
    problems: Problems, features: Features, count: int = 1, like: Situations | None = None
) -> Situations:
    """Checked situations. One problem stands for ``count`` of them, or one for each feature matrix."""
    each: list[Any] = list(problems) if isinstance(problems, Iterable) else [problems]
    if not each or not all(isinstance(problem, LinearProblem) for problem in each):
        raise InputError(
            "problems must be a LinearProblem or a list of them, as vary gives, or else all be convex."
        )
    variables = like.variables if like else each[0].variable_names
    for k, problem in enumerate(each):
        problem.require_small("learn")
        if problem.variable_names != variables:
            raise InputError(
                f"The problem in row {k} has the variables {listed(problem.variable_names, 6)}, "
                f"not {listed(variables, 6)}."
            )
    matrices: Array | None
    if features is not None:
        if like and like.features is None:
            raise InputError("This model was learned without features.")
        matrices, names = _read_features(features, variables, like.names if like else None)
    elif like and like.features is not None and len(like.features) > 1:
        raise InputError("This model's features change with the situation, so give features.")
    else:
        matrices, names = (like.features, like.names) if like else (None, variables)
    if len(names) > MAX_PARAMETERS:
        raise InputError(
            f"learn takes up to {MAX_PARAMETERS} costs, not {len(names):,}. Use features."
        )
    given = 1 if matrices is None else len(matrices)
    if isinstance(problems, LinearProblem):
        each *= max(count, given)
    if given not in (1, len(each)):
        raise InputError(f"There are {len(each)} situations, but {given} matrices of features.")
    return Situations(each, matrices, names, getattr(problems, "labels", ()))


def _read_features(
    features: Any, variables: Sequence[str], names: tuple[str, ...] | None
) -> tuple[Array, tuple[str, ...]]:
    """As K×n×p or 1×n×p. A DataFrame's labels are matched to the variables and to θ."""
    tables = [features] if hasattr(features, "columns") else features
    if isinstance(tables, list | tuple) and tables and all(hasattr(t, "columns") for t in tables):
        names = names or as_names(tables[0].columns, tables[0].shape[1], "", "features")
        tables = [_aligned(table.rename(columns=str), variables, names) for table in tables]
    matrices = require_finite(as_floats(tables, "features"), "features")
    matrices = matrices[None] if matrices.ndim == 2 else matrices
    width = len(names) if names else matrices.shape[-1] if matrices.ndim else 0
    if matrices.shape[1:] != (len(variables), width) or not matrices.size:
        raise InputError(
            f"features must be a {len(variables)}×{len(names) if names else 'p'} matrix, with a row for "
            f"each variable, or one such for each situation. Its shape is {np.shape(tables)}."
        )
    return matrices.copy(), names or as_names(None, width, "theta", "features")


def _aligned(table: Any, variables: Sequence[str], names: Sequence[str]) -> Any:
    is_labelled = all(isinstance(label, str) for label in table.index)
    missing = [name for name in names if name not in table.columns]
    missing += [name for name in variables if is_labelled and name not in table.index]
    if missing:
        raise InputError(f"features has no row or column for {listed(missing)}.")
    return table.loc[list(variables) if is_labelled else slice(None), list(names)]


def relative_errors(predicted: Array, observed: Array) -> Array:
    """‖x̂ − x‖₁ / ‖x‖₁ for each row. A decision of zeros is measured against the mean size."""
    sizes = np.abs(observed).sum(axis=1)
    sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.mean() or 1.0)
    return np.abs(predicted - observed).sum(axis=1) / sizes
