"""Find a point inside a convex region, and sample the region around it."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
from scipy import sparse

from ilcore.convex.convexity import check_convexity, shown_point
from ilcore.convex.functions.compiled import Functions
from ilcore.convex.functions.graph import run
from ilcore.convex.instance import implied_box
from ilcore.convex.ipopt import Answer, Ipopt, Program
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.numerics.centre import analytic_centre
from ilcore.numerics.matrices import independent_rows
from ilcore.support.checks import Array, Mask, listed

_SAMPLES = 48
# A point is strictly inside a constraint if it is further from it than this.
LEAST_MARGIN = 1e-9
# A region that misses having a point by less than this has one, but no interior.
_MOST_OVERLAP = 1e-7
_TIGHT_DISTANCE = 1e-8
_TIGHT_DUAL = 1e-6
# A small pull toward the start keeps the deepest point finite in an unbounded region.
_FAINT_PULL = 1e-14
# The starts of the search for a point, as multiples of a unit step from the lower bounds.
_SPREADS = (0.5, 0.01, 3.0, -0.5, 30.0)
# Each new measurement of the rows gains several orders of magnitude.
_MOST_SHARPENINGS = 3

Symbolic: TypeAlias = ca.SX | ca.MX


def interior_point(
    x: Symbolic,
    g: Symbolic,
    lower: Array,
    upper: Array,
    names: Sequence[str],
    h: Symbolic | None = None,
    may_be_tight: Mask | None = None,
) -> Array:
    """A point with h = 0 that is strictly inside every g ≤ 0, by minimising the largest g.

    ``names`` are those of g and then h. The bounds must be among the rows of g too. Rows that
    ``may_be_tight`` are allowed to hold with equality on the whole region.
    """
    search = _PhaseOne(x, g, g[:0, 0] if h is None else h, names)
    # No point is strictly within bounds that meet; as rows, they show which ones are at fault.
    meet = lower >= upper
    lower = np.where(meet, -np.inf, lower)
    upper = np.where(meet, np.inf, upper)
    rng = np.random.default_rng(0)
    span = np.minimum(upper - lower, 1.0)
    low = np.clip(0.0, lower, upper - span)
    failure = ""
    for spread in _SPREADS:
        start = low + spread * span * rng.uniform(0.8, 1.2, len(low))
        start = np.clip(start, lower + span / 100, upper - span / 100)
        undefined = np.isnan(search.distances(start))
        if undefined.any():
            failure = failure or f"{search.named(undefined)} gives NaN at {shown_point(start)}"
            continue
        centre = search.centred(start, lower, upper)
        if centre is not None and search.is_inside(centre):
            return centre
        answer = search.deepest(start, lower, upper)
        if not answer.solved and search.h.numel():
            # The bounds may contradict the equalities, which only shows once they can give way.
            answer = search.deepest(start, np.full(len(low), -np.inf), np.full(len(low), np.inf))
        if answer.solved and may_be_tight is None:
            answer = search.sharpened(answer, lower, upper)
        deepest = answer.x[:-1]
        if answer.solved:
            search.require_region(answer, may_be_tight)
        if answer.solved or (search.is_inside(deepest) and not search.h.numel()):
            return search.drawn_in(deepest, start, lower, upper)
        failure = f"IPOPT ended with {answer.status}"
    error = InputError if "NaN" in failure else SolverError
    raise error(f"No point inside the region was found: {failure}. Bound each function's domain.")


class _PhaseOne:
    """min s + pull·‖x − start‖² subject to g_i(x) ≤ s·‖∇g_i(start)‖ and h(x) = 0."""

    def __init__(self, x: Symbolic, g: Symbolic, h: Symbolic, names: Sequence[str]) -> None:
        self.x = x
        self.g = g
        self.h = h
        self._names = np.array(names, dtype=object)
        rows = ca.densify(ca.vertcat(g, h))
        steepness = ca.sqrt(ca.sum2(ca.jacobian(rows, x) ** 2))
        self._rows = ca.Function("rows", [x], [rows, ca.densify(steepness)])
        self._program: Program | None = None
        slopes = ca.Function("slopes", [x], [ca.jacobian(h, x)])(np.ones(x.numel()))
        self._slopes = sparse.csr_array(slopes.sparse())

    def named(self, rows: Mask) -> str:
        return listed(self._names[: len(rows)][rows].tolist())

    def distances(self, point: Array) -> Array:
        """How far the point is beyond each row, to first order; NaN outside a row's domain."""
        values, steepness = run(self._rows, point)
        is_defined = np.isfinite(values + steepness)
        return np.where(is_defined, values, np.nan) / np.where(steepness > 0, steepness, 1.0)

    def is_inside(self, point: Array) -> bool:
        return bool((self.distances(point)[: self.g.numel()] < -LEAST_MARGIN).all())

    def centred(self, start: Array, lower: Array, upper: Array) -> Array | None:
        """A point near the start that meets the equalities well within the bounds, if one is found."""
        if not self.h.numel():
            return start
        misses = run(self._rows, start)[0][self.g.numel() :]
        return analytic_centre(self._slopes, self._slopes @ start - misses, lower, upper, start)

    def deepest(
        self,
        start: Array,
        lower: Array,
        upper: Array,
        pull: float = _FAINT_PULL,
        most: float = np.inf,
    ) -> Answer:
        """The optimum (x, s), with s from −1 to ``most``."""
        if self._program is None:
            self._build(start)
        assert self._program is not None
        steepness = run(self._rows, start)[1]
        count = self.g.numel()
        return self._program(
            x0=np.append(start, min(self.distances(start)[:count].max(initial=-1) + 1, most)),
            p=np.concatenate([[pull], start, np.where(steepness > 0, steepness, 1.0)]),
            lbx=np.append(lower, -1),
            ubx=np.append(upper, most),
            lbg=np.append(np.full(count, -np.inf), -self._freedom),
            ubg=np.append(np.zeros(count), self._freedom),
        )

    def sharpened(self, answer: Answer, lower: Array, upper: Array) -> Answer:
        """An answer that is strictly inside, if measuring the rows near this one gives one.

        By its steepness at a distant start, a curved row of a tiny region seems to have no slack.
        """
        closer = answer
        for _ in range(_MOST_SHARPENINGS):
            point = closer.x[:-1]
            if self.is_inside(point) or np.isnan(self.distances(point)).any():
                break
            closer = self.deepest(point, lower, upper)
        return closer if closer.solved and self.is_inside(closer.x[:-1]) else answer

    def _build(self, start: Array) -> None:
        symbol = type(self.x).sym
        worst = symbol("worst")
        pull = symbol("pull")
        centre = symbol("centre", self.x.numel())
        steepness = symbol("steepness", len(self._names))
        shifted = ca.vertcat(self.g, self.h) / steepness
        shifted -= ca.vertcat(ca.repmat(worst, self.g.numel()), ca.DM(self.h.numel(), 1))
        nlp = {
            "x": ca.vertcat(self.x, worst),
            "p": ca.vertcat(pull, centre, steepness),
            "f": worst + pull * ca.sumsqr(self.x - centre),
            "g": ca.densify(shifted),
        }
        self._program = Program(nlp, Ipopt(), max_iter=1000)
        # IPOPT fails on dependent equalities, so those are only checked afterwards.
        self._freedom = np.where(independent_rows(self._slopes), 0, np.inf)

    def require_region(self, answer: Answer, may_be_tight: Mask | None) -> None:
        """Refuse a region that is empty, or that lacks an interior which it needs."""
        point = answer.x[:-1]
        count = self.g.numel()
        distances = self.distances(point)
        rounding = _MOST_OVERLAP * (1 + np.abs(point).max())
        contradicted = np.append(np.zeros(count, bool), np.abs(distances[count:]) > rounding)
        if contradicted.any():
            raise InfeasibleError(
                f"The feasible region is empty: {self.named(contradicted)} contradicts the other "
                "equalities.",
                self._names[contradicted].tolist(),
            )
        if self.is_inside(point):
            return
        # A simple bound holds the point back without a dual on its row.
        tight = np.abs(answer.duals) > _TIGHT_DUAL
        tight[:count] |= np.abs(distances[:count]) < _TIGHT_DISTANCE
        if answer.x[-1] > _MOST_OVERLAP:
            raise InfeasibleError(
                f"The feasible region is empty: {self.named(tight)} cannot be met.",
                self._names[tight].tolist(),
            )
        if may_be_tight is None or not may_be_tight[tight[:count]].all():
            raise InputError(
                f"The region has no interior: {self.named(tight[:count])} cannot all be slack. "
                "If they state an equality, give it in equalities."
            )

    def drawn_in(self, deepest: Array, start: Array, lower: Array, upper: Array) -> Array:
        """In a wide region IPOPT drifts far off; a point nearer the start is better scaled."""
        if not self.h.numel() and self.is_inside(deepest):
            shares = np.geomspace(1e-9, 1, 90)
            entry = next(
                t for t in shares if t == 1 or self.is_inside(start + t * (deepest - start))
            )
            return start + min(1, 2 * entry) * (deepest - start)
        depth = self.distances(deepest)[: self.g.numel()].max(initial=-1)
        reach = 1 + np.abs(deepest - start).max()
        answer = self.deepest(start, lower, upper, 1 / reach, max(depth, 0) + LEAST_MARGIN)
        if not answer.solved:
            return deepest
        nearest = answer.x[:-1]
        share = (1 + np.abs(nearest).max()) / (np.abs(deepest - nearest).max() + LEAST_MARGIN)
        return nearest + min(share, 1.0) * (deepest - nearest)


def sample_region(
    x: Symbolic,
    g: Symbolic,
    inside: Array,
    reach: float,
    project: Callable[[Array], Array] | None = None,
) -> tuple[Array, float]:
    """Points with g < 0 within ``reach`` of ``inside`` by hit-and-run, and half a typical chord.

    ``project`` takes a direction to the subspace that the points must stay in.
    """
    steps = reach * np.append(0, np.geomspace(1e-13, 2, 150))
    constraints = ca.Function("constraints", [x], [ca.densify(g)])

    def is_inside(point: Array) -> bool:
        return bool(np.abs(point - inside).max() < reach and (run(constraints, point)[0] < 0).all())

    def longest_step(point: Array, direction: Array) -> float:
        low, high = 0, len(steps)
        while high - low > 1:
            middle = (low + high) // 2
            if is_inside(point + steps[middle] * direction):
                low = middle
            else:
                high = middle
        return float(steps[low])

    rng = np.random.default_rng(0)
    points = [inside]
    chords = []
    for direction in rng.normal(size=(_SAMPLES, len(inside))):
        direction = direction if project is None else project(direction)
        direction /= np.linalg.norm(direction)
        behind, ahead = (longest_step(points[-1], sign * direction) for sign in (-1, 1))
        chords.append(behind + ahead)
        candidate = points[-1] + rng.uniform(-behind, ahead) * direction
        if is_inside(candidate):
            points.append(candidate)
    return np.array(points[1:] or points), float(np.median(chords)) / 2


def simple_bounds(x: ca.SX, g: ca.SX) -> tuple[Array, Array, Mask]:
    """The bounds that the affine constraints in one variable state, and which those are."""
    functions = _compiled(x, g, ["A constraint"] * g.numel())
    unbounded = np.full(functions.size, np.inf)
    box = implied_box(functions, np.zeros(0), -unbounded, unbounded)
    return box.lower[: x.numel()], box.upper[: x.numel()], box.is_bound[: g.numel()]


def require_convex(x: ca.SX, functions: ca.SX, samples: Array, labels: Sequence[str]) -> Array:
    """Check each function for NaN and for negative curvature; return its typical gradient norm."""
    scales = check_convexity(_compiled(x, functions, labels), np.zeros(0), samples)
    return scales[: len(labels)]


def _compiled(x: ca.SX, g: ca.SX, labels: Sequence[str]) -> Functions:
    return Functions(ca.Function("given", [x, ca.SX(0, 1)], [g]), 0, g.numel(), labels)
