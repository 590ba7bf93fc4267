"""The convex forward problem."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from ilcore.convex.common_set import CommonSet
from ilcore.convex.smooth import Smooth
from ilcore.convex.survey import interior_point, require_convex, sample_region, simple_bounds
from ilcore.convex.tape import record, replay
from ilcore.core.parameter_set import ParameterSet
from ilcore.core.problem import Multipliers, Problem, Residuals, require_small
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.linear.listing import require_within_limits
from ilcore.numerics.cones import cone_weights, unit_rows
from ilcore.support.checks import (
    Array,
    Mask,
    Record,
    Vector,
    as_count,
    as_names,
    as_number,
    as_vector,
    listed,
)

# Relative to the typical gradient of f(·, θ) over the region.
STATIONARITY_TOLERANCE = 1e-5
_SAVED = ("anchor", "alpha", "variable_names", "constraint_names")

Functions: TypeAlias = ca.SX | Sequence[ca.SX]


class ConvexProblem(Problem):
    r"""A convex forward problem whose weights θ are unknown.

    .. math:: \min\ \sum_j \theta_j \phi_j(x) \quad \text{s.t. } g(x) \le 0, \qquad
        \Theta = \{\theta \ge 0 : \lVert \theta \rVert_q = 1,\ \theta_{j_0} \ge \alpha\}

    Convexity is checked at sampled points, which can refute it but not prove it.

    Parameters
    ----------
    x : casadi.SX
        The symbol for the n variables.
    basis, constraints : expressions in x
        φ and g, smooth and convex. The region must have an interior.
    q : 1, 2 or inf
        The norm that fixes the scale of θ.
    anchor, alpha
        j₀ and α: a basis function that is not constant, and its least weight.
    variable_names, constraint_names, basis_names : optional
        By default x0, c0, phi0 and so on.

    Examples
    --------
    >>> x = ca.SX.sym("x", 2)
    >>> disc = ConvexProblem(x, [-x[0], -x[1]], [ca.sumsqr(x) - 1])
    >>> disc.solve([3, 4]).round(6).tolist()
    [0.6, 0.8]

    References
    ----------
    Ahmadi, Ganjkhanloo and Ghobadi, "From Non-Identifiability to Goal-Integrated Decision-Making in
    Parametric Inverse Optimization", section 2.1.
    """

    def __init__(
        self,
        x: ca.SX,
        basis: Functions,
        constraints: Functions = (),
        q: float = 1,
        anchor: int = 0,
        alpha: float = 1e-6,
        *,
        variable_names: Iterable[str] | None = None,
        constraint_names: Iterable[str] | None = None,
        basis_names: Iterable[str] | None = None,
    ) -> None:
        x, phi, g = _as_expressions(x, basis, constraints)
        if q not in (1, 2, np.inf, "inf"):
            raise InputError(f"q must be 1, 2 or inf, not {q!r}.")
        if as_count(anchor, "anchor") >= phi.numel():
            raise InputError(f"anchor must be below {phi.numel()}, the number of basis functions.")
        self.q, self.anchor, self.alpha = float(q), int(anchor), as_number(alpha, "alpha", 0, 1)
        self.variable_names = as_names(variable_names, x.numel(), "x", "variable_names")
        self.parameter_names = as_names(basis_names, phi.numel(), "phi", "basis_names")
        self.constraint_names = as_names(constraint_names, g.numel(), "c", "constraint_names")
        self.row_names = self.constraint_names
        if not ca.depends_on(phi[self.anchor], x):
            raise InputError("The anchor must be a basis function that is not constant.")

        bounds = simple_bounds(x, g)
        inside = interior_point(x, g, *bounds[:2], self.constraint_names)
        # Scales come from where optima lie, which loose bounds such as ±1e6 say nothing about.
        reach = 3 * (1 + np.abs(inside).max())
        self.smooth = self._survey(x, phi, g, bounds, inside, reach)
        middle = self.smooth.solve(1 / self.smooth.basis_scale)
        if middle.solved and (far := np.abs(middle.x - inside).max()) > 3 * reach:
            self.smooth = self._survey(x, phi, g, bounds, inside, 2 * far)

    def _survey(
        self,
        x: ca.SX,
        phi: ca.SX,
        g: ca.SX,
        bounds: tuple[Array, Array, Mask],
        inside: Array,
        reach: float,
    ) -> Smooth:
        samples, length = sample_region(x, g, inside, reach)
        labels = [f"The constraint {name!r}" for name in self.constraint_names]
        labels += [f"The basis function {name!r}" for name in self.parameter_names]
        scales = require_convex(x, ca.vertcat(g, phi), samples, labels)
        outputs = [phi, ca.jacobian(phi, x).T, g, ca.jacobian(g, x).T]
        lower, upper, is_bound = bounds
        return Smooth(
            function=ca.Function("problem", [x], outputs),
            inside=(inside + samples.mean(axis=0)) / 2,
            directions=np.eye(x.numel()),
            length=length,
            basis_scale=scales[g.numel() :],
            constraint_scale=scales[: g.numel()],
            lower=lower,
            upper=upper,
            is_bound=is_bound,
            q=self.q,
            anchor=self.anchor,
            alpha=self.alpha,
        )

    @staticmethod
    def from_record(saved: Record) -> "ConvexProblem":
        """The inverse of :meth:`to_record`."""
        x = ca.SX.sym("x", len(saved["variable_names"]))
        basis, constraints = (replay(x, saved[key]) for key in ("basis", "constraints"))
        settings = {key: saved[key] for key in (*_SAVED, "basis_names")}
        return ConvexProblem(x, basis, constraints, float(saved["q"]), **settings)

    def to_record(self) -> Record:
        x = ca.SX.sym("x", len(self.variable_names))
        basis, _, constraints, _ = self.smooth.function(x)
        tapes = {"basis": record(x, basis), "constraints": record(x, constraints)}
        own = {"kind": "convex", "q": str(self.q), "basis_names": self.parameter_names}
        return own | tapes | {key: getattr(self, key) for key in _SAVED}

    def solve(self, theta: Vector) -> Array:
        """The forward problem: a point that minimises f(x, θ), verified."""
        weights = as_vector(theta, len(self.parameter_names), "theta", self.parameter_names)
        if weights.min() < 0 or not weights.any():
            raise InputError("theta must be nonnegative and not zero.")
        answer = self.smooth.solve(weights)
        if answer.status == "Diverging_Iterates":
            raise InfeasibleError("This objective has no optimum: it is unbounded below.")
        try:
            self._require_kkt(answer.x, weights, self.multipliers(answer.x, weights))
        except SolverError as error:
            raise SolverError(f"The forward solve failed ({answer.status}). {error}") from None
        return answer.x

    def slacks(self, z: Array) -> Array:
        return self.smooth.slacks(z)[0]

    def binding_rows(self, z: Array) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.slacks(z) <= self.smooth.tolerance).tolist())

    def parameter_set(self, z: Vector) -> ParameterSet:
        point = as_vector(z, len(self.variable_names), "z", self.variable_names)
        objectives = CommonSet([self.smooth], point[None], self.parameter_names)
        if objectives.is_empty:
            raise InfeasibleError("No admissible objective makes this point optimal.")
        return objectives

    def share_objective(self, first: Array, second: Array) -> bool:
        points = np.array([first, second])
        return not CommonSet([self.smooth] * 2, points, self.parameter_names).is_empty

    def check_units(self, mean: Array, spread: Array) -> tuple[str, float] | None:
        misses = np.nan_to_num(-self.slacks(mean))
        if misses.max(initial=0) <= 20 * max(self.smooth.length, np.abs(self.smooth.inside).max()):
            return None
        return self.row_names[misses.argmax()], float(misses.max())

    def multipliers(self, z: Array, theta: Array) -> Multipliers:
        """The λ ≥ 0 on binding rows that bring ∇f + Σ λ_i ∇g_i nearest to zero."""
        _, gradients, _, normals = self.smooth.evaluate(z)
        binding, rows = list(self.binding_rows(z)), np.zeros(len(normals))
        if np.isfinite(gradients).all():
            inward, lengths = unit_rows(-normals[binding])
            scale = theta @ self.smooth.basis_scale
            rows[binding] = scale * cone_weights(inward, gradients @ theta / scale) / lengths
        return Multipliers(rows, np.zeros(len(z)), np.zeros(0))

    def check_optimal(self, z: Array, theta: Array, multipliers: Multipliers) -> Residuals:
        in_range = theta.min() >= 0 and theta[self.anchor] >= self.alpha * (1 - 1e-3)
        if not in_range or abs(np.linalg.norm(theta, self.q) - 1) > 1e-8:
            raise SolverError("The point does not verify: θ is outside Θ.")
        return self._require_kkt(z, theta, multipliers)

    def _require_kkt(self, z: Array, theta: Array, multipliers: Multipliers) -> Residuals:
        _, gradients, g, normals = self.smooth.evaluate(z)
        scale, rows = theta @ self.smooth.basis_scale, multipliers.rows
        pulls = rows * np.linalg.norm(normals, axis=1)
        residuals = Residuals(
            feasibility=float((-self.slacks(z)).max(initial=0)),
            stationarity=float(
                np.append(np.abs(gradients @ theta + rows @ normals), -pulls).max() / scale
            ),
            complementarity=float(rows @ np.abs(g) / max(scale, pulls.sum())),
        )
        tolerance = self.smooth.tolerance
        return require_small(residuals, Residuals(tolerance, STATIONARITY_TOLERANCE, tolerance))

    def __repr__(self) -> str:
        return (
            f"ConvexProblem({len(self.variable_names)} variables, {len(self.parameter_names)} basis "
            f"functions, {len(self.constraint_names)} constraints, q = {self.q:g})"
        )


def _as_expressions(
    x: ca.SX, basis: Functions, constraints: Functions
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """x, φ and g as dense SX columns."""
    if not (isinstance(x, ca.SX | ca.MX) and x.is_valid_input() and x.is_column() and x.numel()):
        raise InputError("x must be a CasADi symbol, such as casadi.SX.sym('x', n).")
    require_within_limits(x.numel(), 0)
    try:
        columns = [
            ca.vertcat(type(x)(0, 1), *map(ca.vec, [part] if isinstance(part, type(x)) else part))
            for part in (basis, constraints)
        ]
    except (TypeError, NotImplementedError, RuntimeError):
        raise InputError(
            "basis and constraints must be lists of CasADi expressions in x."
        ) from None
    function = ca.Function("given", [x], columns, {"allow_free": True})
    if function.has_free():
        raise InputError(f"The functions use symbols other than x: {listed(function.get_free())}.")
    symbol = ca.SX.sym("x", x.numel())
    phi, g = (ca.densify(part) for part in function.expand()(symbol))
    if phi.numel() == 0:
        raise InputError("There must be at least one basis function.")
    if any(g[row].op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ) for row in range(g.numel())):
        raise InputError(
            "Write a constraint as an expression that must be ≤ 0: x[0] - 1, not x[0] <= 1."
        )
    return symbol, phi, g
