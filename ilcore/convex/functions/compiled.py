"""The functions of a convex problem with their first and second derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ilcore.convex.functions.graph import Graph, run
from ilcore.convex.functions.inner import InnerLayer, split_inner_layer
from ilcore.convex.functions.kinks import Epigraph, lift_kinks
from ilcore.numerics.matrices import Matrix, as_dense, is_finite
from ilcore.support.checks import Array, Indices, Mask
from ilcore.support.threads import Shared, cached_property

# Up to these sizes, dense linear algebra is quicker than sparse.
_MOST_DENSE_VARIABLES = 400
_MOST_DENSE_ENTRIES = 1_000_000
# Kinks are sought from random points of these sizes, since the region is not known yet.
_PROBE_SIZES = (0.1, 1.0, -1.0, 10.0, -10.0, 1000.0)


class Linearisation(NamedTuple):
    """The functions at one point. ``gradients`` has a column for each term; the others have rows."""

    terms: Array
    gradients: Array
    g: Array
    normals: Matrix
    h: Array
    equalities: Matrix

    def is_defined(self) -> bool:
        """Whether the point is in the domain of every function and of its gradient."""
        return all(map(is_finite, (self.terms, self.gradients, self.g, self.normals)))


class Functions(Shared):
    """The terms of the objective, the inequalities g ≤ 0 and the equalities h = 0, in that order.

    They are functions of x and a context. Each kink adds an epigraph variable after the user's
    variables, and two inequalities after the user's.

    Attributes
    ----------
    size, own_size : int
        How many variables there are, with and without the epigraph variables.
    terms, inequalities, equalities : slice
        Where each kind stands among the outputs.
    labels : list of str
        How a message names each output.
    values : casadi.Function
        All the outputs, from x and the context.
    is_affine : array of bool
        Which outputs are affine in x.
    has_apex : bool
        Whether there is a square root, which may be a 2-norm with its apex rounded off.
    is_dense : bool
        Whether matrices are NumPy arrays. Otherwise they are sparse.
    """

    def __init__(
        self, given: ca.Function, terms: int, inequalities: int, labels: Sequence[str]
    ) -> None:
        self.own_size = given.numel_in(0)
        self.context_size = given.numel_in(1)
        s = ca.SX.sym("s", self.own_size + self.context_size)
        graph = Graph(s, given(s[: self.own_size, 0], s[self.own_size :, 0]))
        inner = split_inner_layer(graph)
        if inner.u.numel():
            graph = Graph(ca.vertcat(s, inner.u), inner.outer)
        epigraph = lift_kinks(graph, *self._probes(inner), labels)

        self.has_apex = epigraph.has_apex
        own_end = terms + inequalities
        kinks = epigraph.t.numel()
        self.size = self.own_size + kinks
        self.terms = slice(0, terms)
        self.inequalities = slice(terms, own_end + 2 * kinks)
        self.equalities = slice(own_end + 2 * kinks, None)
        added = [labels[owner] for owner in epigraph.owners for _ in range(2)]
        self.labels = [*labels[:own_end], *added, *labels[own_end:]]
        entries = self.size * len(self.labels)
        self.is_dense = self.size <= _MOST_DENSE_VARIABLES and entries <= _MOST_DENSE_ENTRIES
        parts = [epigraph.outputs[:own_end, 0], epigraph.rows, epigraph.outputs[own_end:, 0]]
        self._compile(s, inner, epigraph, ca.densify(ca.vertcat(*parts)))

    def _probes(self, inner: InnerLayer) -> tuple[Array, Mask]:
        """Points (x, context, u) to look for kinks from, and which of their entries vary with x."""
        s = ca.MX.sym("s", self.own_size + self.context_size)
        u, jacobian = inner.evaluated(s)
        extend = ca.Function("extend", [s], [ca.densify(ca.vertcat(s, u))])
        rng = np.random.default_rng(0)
        points = []
        for size in _PROBE_SIZES:
            point = rng.uniform(0.1, 1, s.numel())
            point[: self.own_size] *= size
            points.append(run(extend, point)[0])
        movable = np.arange(len(points[0])) < self.own_size
        varying = jacobian[:, : self.own_size].sparsity().row()
        movable[s.numel() + np.array(varying, dtype=int)] = True
        return np.array(points), movable

    def _compile(self, s: ca.SX, inner: InnerLayer, epigraph: Epigraph, outputs: ca.SX) -> None:
        """Differentiate the outer function symbolically, and chain it to the inner layer."""
        own = self.own_size
        v = ca.vertcat(s[:own, 0], epigraph.t, inner.u)
        outer_inputs = [v, s[own:, 0]]
        outer_weights = ca.SX.sym("weights", outputs.numel())
        outer_hessian, outer_gradient = ca.hessian(ca.dot(outer_weights, outputs), v)
        outer_values = ca.Function("outer", outer_inputs, [outputs])
        outer_first = ca.Function("outer_first", outer_inputs, [outputs, ca.jacobian(outputs, v)])
        outer_second = ca.Function(
            "outer_second", [*outer_inputs, outer_weights], [outer_hessian, outer_gradient]
        )
        outer_tight = ca.Function("outer_tight", outer_inputs, [epigraph.tight])

        x = ca.MX.sym("x", self.size)
        context = ca.MX.sym("context", self.context_size)
        weights = ca.MX.sym("weights", outputs.numel())
        u, inner_jacobian = inner.evaluated(ca.vertcat(x[:own, 0], context))
        kinks = self.size - own
        chain = ca.vertcat(
            ca.MX.eye(self.size), ca.horzcat(inner_jacobian[:, :own], ca.MX(u.numel(), kinks))
        )
        point = ca.vertcat(x, u)
        values, jacobian = outer_first(point, context)
        hessian, gradient = outer_second(point, context, weights)
        # Where the outer function is linear in the inner layer, its Hessian needs no chain rule.
        self._is_inner_curved = max(hessian.sparsity().row(), default=0) >= self.size
        second = [hessian, chain]
        if not self._is_inner_curved:
            second = [hessian[: self.size, : self.size], ca.MX.eye(self.size)]
        quadratic_part = ca.MX(self.size, self.size)
        first_quadratic = v.numel() - len(inner.quadratics)
        for index, quadratic in enumerate(inner.quadratics, first_quadratic):
            padded = ca.diagcat(quadratic.Q[:own, :own], ca.DM(kinks, kinks))
            quadratic_part += gradient[index] * padded

        inputs = [x, context]
        self.values = ca.Function("values", inputs, [outer_values(point, context)])
        self.first = ca.Function("first", inputs, [values, jacobian @ chain])
        self._second = ca.Function("second", [*inputs, weights], [*second, quadratic_part])
        self._tight = ca.Function("tight", inputs, [outer_tight(point, context)])
        self._first_pattern = _Pattern(self.first.sparsity_out(1))
        self._second_patterns = [_Pattern(self._second.sparsity_out(k)) for k in range(3)]
        self.is_affine = self._find_affine(outputs, v, chain, inner)

    def _find_affine(self, outputs: ca.SX, v: ca.SX, chain: ca.MX, inner: InnerLayer) -> Mask:
        """An output is affine in x if it is so in the inner layer, and uses no quadratic in x."""
        own = self.own_size
        varying = sorted(set(chain.sparsity().row()))
        first = v.numel() - len(inner.quadratics)
        curved = [first + k for k, each in enumerate(inner.quadratics) if each.Q[:own, :own].nnz()]
        is_curved = np.array(ca.which_depends(outputs, v[varying], 2, True), bool)
        if curved:
            is_curved |= ca.which_depends(outputs, v[curved], 1, True)
        return ~is_curved

    def lift(self, z: Array, context: Array) -> Array:
        """The user's variables in z, followed by each epigraph variable at its least value."""
        if self.size == self.own_size:
            return z
        x = np.zeros(self.size)
        x[: self.own_size] = z[: self.own_size]
        x[self.own_size :] = run(self._tight, x, context)[0]
        return x

    def symbolic_lift(self, z: ca.MX, context: Array) -> ca.MX:
        """:meth:`lift`, for a symbol."""
        padded = ca.vertcat(z, ca.DM.zeros(self.size - self.own_size))
        return ca.vertcat(z, self._tight(padded, context))

    def linearise(self, x: Array, context: Array) -> Linearisation:
        """The values and gradients at x."""
        values, nonzeros = run(self.first, x, context)
        jacobian = self._first_pattern.filled(nonzeros, self.is_dense)
        return Linearisation(
            values[self.terms],
            as_dense(jacobian[self.terms]).T,
            values[self.inequalities],
            jacobian[self.inequalities],
            values[self.equalities],
            jacobian[self.equalities],
        )

    def hessian(self, x: Array, context: Array, weights: Array) -> Matrix:
        """The Hessian of a weighted sum of the first ``len(weights)`` outputs."""
        padded = np.zeros(len(self.labels))
        padded[: len(weights)] = weights
        outer, chain, quadratic_part = run(self._second, x, context, padded)
        patterns = self._second_patterns
        if not self._is_inner_curved:
            own = patterns[0].filled(outer, self.is_dense)
            return (
                own + patterns[2].filled(quadratic_part, self.is_dense)
                if len(quadratic_part)
                else own
            )
        # Terms such as max(0, ·)² are flat for many inner variables, which can then be left out.
        used = np.unique(patterns[0].rows[outer != 0])
        J = patterns[1].filled(chain, self.is_dense)[used]
        curved = J.T @ (patterns[0].filled(outer, False)[used][:, used] @ J)
        return curved + patterns[2].filled(quadratic_part, self.is_dense)

    def symbolic_hessian(self, x: ca.MX, context: ca.MX, weights: ca.MX) -> ca.MX:
        """:meth:`hessian`, for symbols and a weight on every output."""
        outer, chain, quadratic_part = self._second(x, context, weights)
        return chain.T @ (outer @ chain) + quadratic_part

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """A 1 where an output (row) depends on a variable (column)."""
        pattern = self._first_pattern
        return sparse.csr_array(pattern.filled(np.ones(len(pattern.rows)), False))

    @cached_property
    def bound_rows(self) -> Indices:
        """The inequalities that are affine in a single variable."""
        is_single = self.incidence.sum(axis=1) == 1
        return np.flatnonzero((is_single & self.is_affine)[self.inequalities])

    @cached_property
    def has_kink(self) -> Mask:
        """Which outputs use an epigraph variable."""
        return self.incidence[:, self.own_size :].sum(axis=1) > 0

    @cached_property
    def is_convexity_fixed(self) -> bool:
        """Whether the context has no bearing on whether the functions are convex."""
        x, context, weights = self._second.mx_in()
        outer = self._second(x, context, weights)
        slopes_in_t = self.first(x, context)[1][:, self.own_size :]
        return not any(ca.depends_on(part, context) for part in (outer[0], outer[2], slopes_in_t))


class _Pattern:
    """Where the nonzeros of a CasADi matrix go."""

    def __init__(self, sparsity: ca.Sparsity) -> None:
        self.shape = sparsity.shape
        self.rows = np.array(sparsity.row(), dtype=np.int32)
        self._starts = np.array(sparsity.colind(), dtype=np.int32)
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self._starts))
        self._places = np.ravel_multi_index((self.rows.astype(np.intp), columns), self.shape)

    def filled(self, nonzeros: Array, dense: bool) -> Matrix:
        if not dense:
            return sparse.csc_array((nonzeros, self.rows, self._starts), self.shape).tocsr()
        matrix = np.zeros(self.shape)
        matrix.ravel()[self._places] = nonzeros
        return matrix
