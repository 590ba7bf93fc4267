"""The natural scales of a convex problem, and the parts of θ that its region hides."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import casadi as ca
import numpy as np
from scipy import sparse

from ilcore.convex.convexity import check_convexity, typical_lengths
from ilcore.convex.forward.optimum import Objective, Optimum
from ilcore.convex.forward.solver import solve_forward
from ilcore.convex.functions.compiled import Functions
from ilcore.convex.instance import Instance, Scales, implied_box
from ilcore.convex.ipopt import Ipopt
from ilcore.convex.survey import interior_point, sample_region
from ilcore.convex.weights import WeightSpace
from ilcore.errors import InfeasibleError
from ilcore.numerics.cones import split_space
from ilcore.numerics.matrices import NullSpace, row_lengths, stack_rows
from ilcore.support.checks import Array, Indices, listed
from ilcore.support.clock import seconds_left

# A row that is nearer than this to the deepest point holds with equality on the whole region.
_TIGHT_DISTANCE = 1e-7
# Relative to typical gradients, an objective that varies by less than this is constant.
_CONSTANT_TOLERANCE = 1e-10
# Typical gradients are read from at most this many problems of a list.
_MOST_MEASURED = 200
_FAR_DISTANCES = (1e1, 1e2, 1e4, 1e6)  # typical lengths
# The search for constant parts looks at so many points at a time, and stops once none is left.
_BATCH = 8
# The region is sampled again around a typical optimum, if that is out of reach, up to this often.
_MOST_MOVES = 2
# Samples whose gradients are this many times an optimum's are moved this share of the way to it.
_MOST_OVERSTATED = 30
_CLOSING_SHARE = 0.9
# If no optimum is found, the samples' reach is widened by each of these in turn.
_WIDENINGS = (1e4, 1e8)
# An optimum this near the origin, as a share of the typical length, may be in tiny units.
_TINY_SHARE = 1e-3
# A smaller right-hand side is rounding.
_LEAST_SIDE = 1e-8
# Observations are moved this share of the way across the box, since log x has no gradient at 0.
_DOMAIN_MARGIN = 1e-2


def measured_instance(
    functions: Functions,
    context: Array,
    lower: Array,
    upper: Array,
    observed: Indices,
    names: Sequence[str],
) -> Instance:
    """The instance with its scales, once its region and its convexity are checked.

    ``names`` are those of the instance's rows, and then of its equalities.
    """
    region = _Region(functions, context, lower, upper, names)
    inside = region.interior_point()
    # Scales come from where optima lie, which loose bounds such as ±1e6 say nothing about.
    reach = 3 * (1 + np.abs(inside).max())
    instance = Instance(functions, context, lower, upper, observed, region.scales(inside, reach))
    for _ in range(_MOST_MOVES):
        middle = _typical_optimum(instance)
        if middle.failure:
            middle = _far_optimum(instance, region, inside, reach) or middle
        if middle.failure:
            break
        move = middle.x[: len(inside)] - inside
        distance = np.abs(move).max()
        tiny = _tiny_side(instance, middle.x)
        if distance > 3 * reach:
            # Halfway to an optimum is still well inside the region.
            inside = inside + move / 2
            reach = 2 * distance
        elif 0 < tiny < distance:
            inside = inside + (1 - tiny / distance) * move
            reach = 3 * (tiny + np.abs(inside).max())
        elif _overstates_gradients(instance, middle.x):
            inside = inside + _CLOSING_SHARE * move
        else:
            break
        instance = replace(instance, scales=region.scales(inside, reach))
    return instance


def _typical_optimum(instance: Instance) -> Optimum:
    """The optimum when all terms weigh alike."""
    balanced = Objective.of(instance, 1 / instance.scales.term_scale)
    return solve_forward(instance, balanced, Ipopt())


def _far_optimum(
    instance: Instance, region: "_Region", inside: Array, reach: float
) -> Optimum | None:
    """In a region of huge numbers, the optimum is beyond a solver that is scaled for ordinary ones."""
    x = instance.lift(inside)
    slacks = instance.slacks(x, instance.linearise(x))[instance.can_bind]
    furthest = slacks[np.isfinite(slacks)].max(initial=0)
    for widening in _WIDENINGS:
        if widening * reach > furthest:
            break
        wider = replace(instance, scales=region.scales(inside, widening * reach))
        optimum = _typical_optimum(wider)
        if not optimum.failure:
            return optimum
        # A solve that stalls at the region's far side still shows how large the region is.
        move = optimum.x - x
        if _is_within(instance, x + move / 2) and not _is_within(instance, x + 2 * move):
            return optimum._replace(failure="")
    return None


def _is_within(instance: Instance, point: Array) -> bool:
    x = instance.lift(point)
    return instance.violation(x, instance.linearise(x)) <= instance.tolerance


def _tiny_side(instance: Instance, optimum: Array) -> float:
    """How far the origin is from the constraints, if that and the optimum are tiny; otherwise 0.

    An unbounded region has no size of its own, and is first sampled as if its numbers were near 1.
    """
    size = np.abs(optimum).max()
    if size > _TINY_SHARE * instance.length:
        return 0.0
    at_origin = instance.linearise(instance.lift(np.zeros(instance.size)))
    misses = np.append(at_origin.g[~instance.box.is_bound], np.abs(at_origin.h))
    lengths = np.append(
        row_lengths(at_origin.normals)[~instance.box.is_bound], row_lengths(at_origin.equalities)
    )
    is_measured = np.isfinite(misses) & (lengths > 0)
    side = (misses[is_measured] / lengths[is_measured]).max(initial=0)
    return float(side) if side > max(_TINY_SHARE * size, _LEAST_SIDE) else 0.0


def _overstates_gradients(instance: Instance, optimum: Array) -> bool:
    """Whether the samples lie so far beyond an optimum that a high power is far steeper there.

    The deepest point of an unbounded region, such as that of a network's flows, can be anywhere.
    """
    is_far = np.linalg.norm(instance.scales.inside - optimum) > np.linalg.norm(optimum)
    at_optimum = np.linalg.norm(instance.linearise(optimum).gradients, axis=0)
    is_steeper = (at_optimum > 0) & (instance.scales.term_scale > _MOST_OVERSTATED * at_optimum)
    return bool(is_far and is_steeper.any())


class _Region:
    """The feasible set as g ≤ 0 and h = 0, with bounds among g and fixed variables among h."""

    def __init__(
        self, functions: Functions, context: Array, lower: Array, upper: Array, names: Sequence[str]
    ) -> None:
        self.functions = functions
        self.context = context
        self.fixed = lower == upper
        count = functions.inequalities.stop - functions.inequalities.start
        row_names = np.array(names[: count + 2 * len(lower)], dtype=object)
        lower_names, upper_names = np.split(row_names[count:], 2)
        if (lower > upper).any():
            j = int(np.argmax(lower > upper))
            clash = [lower_names[j], upper_names[j]]
            raise InfeasibleError(f"The feasible region is empty: {listed(clash)} cross.", clash)
        below, above, fixed = (
            np.flatnonzero(chosen).tolist()
            for chosen in (
                np.isfinite(lower) & ~self.fixed,
                np.isfinite(upper) & ~self.fixed,
                self.fixed,
            )
        )
        self.x = x = ca.MX.sym("x", functions.size)
        values = functions.values(x, context)
        bounds = [ca.DM(lower[below]) - x[below, 0], x[above, 0] - ca.DM(upper[above])]
        self.g = ca.vertcat(values[functions.inequalities, 0], *bounds)
        self.h = ca.vertcat(values[functions.equalities, 0], x[fixed, 0] - ca.DM(lower[fixed]))
        self.names = [*row_names[:count], *lower_names[below], *upper_names[above]]
        self.names += [*names[len(row_names) :], *lower_names[fixed]]
        is_affine = functions.is_affine[functions.inequalities]
        self.is_affine = np.append(is_affine, np.ones(len(below) + len(above), bool))
        free_lower = np.where(self.fixed, -np.inf, lower)
        self.box = implied_box(functions, context, free_lower, np.where(self.fixed, np.inf, upper))
        first_kink = count - 2 * (functions.size - functions.own_size)
        self.is_own = np.ones(self.g.numel(), bool)
        self.is_own[first_kink:count] = False

    def interior_point(self) -> Array:
        """In the user's variables."""
        # Affine rows need no interior, but without equalities or a context its lack is a mistake.
        may_be_tight = self.is_affine if self.h.numel() or len(self.context) else None
        box = self.box
        point = interior_point(
            self.x, self.g, box.lower, box.upper, self.names, self.h, may_be_tight
        )
        return point[: self.functions.own_size]

    def scales(self, inside: Array, reach: float) -> Scales:
        """From samples within ``reach`` of a point of the region."""
        functions = self.functions
        z = ca.MX.sym("z", functions.own_size)
        rows = ca.Function("rows", [self.x], [self.g, self.h])
        g, h = rows(functions.symbolic_lift(z, self.context))
        at_inside = ca.Function("at_inside", [z], [g, ca.jacobian(g, z), ca.jacobian(h, z)])(inside)
        levels = at_inside[0].full().ravel()
        normals, equalities = (sparse.csr_array(part.sparse()) for part in at_inside[1:])
        tight = self.is_own & (levels >= -_TIGHT_DISTANCE * row_lengths(normals))
        tight &= self.is_affine & (bool(self.h.numel()) or bool(len(self.context)))
        hull = NullSpace(stack_rows(equalities, normals[tight]), self.fixed[: functions.own_size])
        if hull.dimension:
            slack = g[np.flatnonzero(self.is_own & ~tight).tolist(), 0]
            samples, length = sample_region(z, slack, inside, reach, hull.project)
        else:
            samples, length = inside[None], reach / 3
        gradient_lengths = check_convexity(functions, self.context, samples)
        return Scales(
            inside=functions.lift((inside + samples.mean(axis=0)) / 2, self.context),
            length=length,
            term_scale=gradient_lengths[functions.terms],
            row_scale=gradient_lengths[functions.inequalities],
            samples=samples,
        )


def measured_space(space: WeightSpace, instances: Sequence[Instance]) -> WeightSpace:
    """Θ with the terms' scales, and its constant parts, over all of these instances."""
    instances = list(dict.fromkeys(instances))
    scale = instances[0].scales.term_scale
    if len(instances) > 1:
        measured = instances[:: 1 + len(instances) // _MOST_MEASURED]
        gradients = (
            each.linearise(_sample_point(each, k)).gradients for k, each in enumerate(measured)
        )
        scale = typical_lengths(
            np.array([np.linalg.norm(each, axis=0) for each in gradients]), scale
        )
    return replace(space, term_scale=scale, constant=_constant_weights(instances, scale))


def scaled_for_data(
    space: WeightSpace, instances: Sequence[Instance], centres: Sequence[Array]
) -> WeightSpace:
    """Θ with the terms' gradients at the observations, if those are far from the region's typical ones.

    In an unbounded region, a term such as max(0, ·)² can be asleep wherever the region was sampled.
    """
    own_size = instances[0].functions.own_size
    if len(instances[0].observed) < own_size:
        return space
    lengths = []
    for instance, centre in list(zip(instances, centres))[:: 1 + len(instances) // _MOST_MEASURED]:
        point = np.zeros(own_size)
        point[instance.observed] = centre
        point = instance.within_box(instance.lift(point), _DOMAIN_MARGIN)
        lengths.append(np.linalg.norm(instance.linearise(instance.lift(point)).gradients, axis=0))
    at_data = typical_lengths(np.array(lengths), space.term_scale)
    # A gradient that vanishes near the data says where the data lie, and nothing of the scale.
    ratios = np.maximum(at_data / space.term_scale, 1 / _MOST_OVERSTATED)
    functions = instances[0].functions
    curved = ratios[~functions.is_affine[functions.terms]]
    if not len(curved) or curved.max() <= _MOST_OVERSTATED * max(curved.min(), 1.0):
        return space
    return space.with_term_scale(space.term_scale * ratios)


def _constant_weights(instances: Sequence[Instance], scale: Array) -> Array:
    """The null space of the terms' gradients along the hull, over many points of every instance."""
    rows: list[Array] = [np.zeros((0, len(scale)))]
    constant = np.eye(len(scale))
    points = _probe_points(instances)
    for batch in iter(lambda: list(islice(points, _BATCH)), []):
        seconds_left()
        for instance, point in batch:
            slopes = instance.linearise(point).gradients / scale
            if np.isfinite(slopes).all():
                rows.append(instance.hull.project(slopes) / max(1, np.abs(slopes).max()))
        rows = [np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))]
        constant = split_space(rows[0], _CONSTANT_TOLERANCE)[1]
        if not len(constant):
            break
    return constant


def _probe_points(instances: Sequence[Instance]) -> Iterator[tuple[Instance, Array]]:
    """Samples of each instance, and far points, at which a term such as max(0, ·)² wakes up."""
    rng = np.random.default_rng(0)
    for k, instance in enumerate(instances):
        # The first instance takes every sample, and a long list shares them out.
        count = len(instance.scales.samples)
        for sample in range(k, k + (max(2, count // len(instances)) if k else count)):
            yield instance, _sample_point(instance, sample)
    for k, distance in enumerate(_FAR_DISTANCES):
        instance = instances[k % len(instances)]
        # Half of the directions have entries of one sign, to move a long sum furthest.
        for direction in (rng.normal(size=instance.size), rng.uniform(size=instance.size)):
            step = distance * instance.length * instance.hull.project(direction)
            centre = instance.on_hull(instance.scales.inside)
            for point in (centre + step, centre - step):
                yield instance, instance.lift(point)


def _sample_point(instance: Instance, sample: int) -> Array:
    """One of the samples, moved into this instance's own bounds and equalities."""
    samples = instance.scales.samples
    return instance.on_hull(instance.lift(samples[sample % len(samples)]))
