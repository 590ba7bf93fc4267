"""Learn a convex problem's shape from samples, and refuse it if it breaks the paper's assumptions."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ilcore.convex.ipopt import Ipopt, Program
from ilcore.errors import InfeasibleError, InputError, SolverError
from ilcore.numerics.cones import unit_rows
from ilcore.support.checks import Array, Mask, listed

_SAMPLES = 48


def simple_bounds(x: ca.SX, g: ca.SX) -> tuple[Array, Array, Mask]:
    """The bounds that the affine constraints in one variable state, and which those are."""
    size = x.numel()
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    is_bound = np.zeros(g.numel(), bool)
    affine = ca.Function("affine", [x], [g, ca.jacobian(g, x)])
    offsets, slopes = (part.full() for part in affine(np.zeros(size)))
    for row in range(g.numel()):
        if ca.is_linear(g[row], x) and np.count_nonzero(slopes[row]) == 1:
            j = int(np.flatnonzero(slopes[row])[0])
            limit, is_bound[row] = -offsets[row, 0] / slopes[row, j], True
            if slopes[row, j] > 0:
                upper[j] = min(upper[j], limit)
            else:
                lower[j] = max(lower[j], limit)
    return lower, upper, is_bound


def interior_point(x: ca.SX, g: ca.SX, lower: Array, upper: Array, names: Sequence[str]) -> Array:
    """A point strictly inside every constraint, by minimising the largest of them."""
    values = ca.Function("constraints", [x], [g, ca.jacobian(g, x)])
    rng = np.random.default_rng(0)

    def is_inside(point: Array) -> bool:
        level, gradients = (part.full() for part in values(point))
        return bool((level.ravel() < -1e-9 * np.linalg.norm(gradients, axis=1)).all())

    if (lower >= upper).any():
        # No point is strictly within such bounds; as rows, they show which ones are at fault.
        lower, upper = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
    span = np.minimum(upper - lower, 1.0)
    low = np.clip(0.0, lower, upper - span)
    failure = ""
    for spread in (0.5, 0.01, 3.0, -0.5, 30.0):
        start = low + spread * span * rng.uniform(0.8, 1.2, len(low))
        start = np.clip(start, lower + span / 100, upper - span / 100)
        level, gradients = (part.full() for part in values(start))
        broken = ~np.isfinite(np.hstack([level, gradients])).all(axis=1)
        if broken.any():
            culprits = listed(np.array(names)[broken].tolist())
            failure = failure or f"{culprits} gives NaN at {_shown(start)}"
            continue
        if is_inside(start):
            return start
        scale, worst = unit_rows(gradients)[1], ca.SX.sym("worst")
        # The small pull toward the start keeps the point finite in an unbounded region.
        pulled = worst + 1e-14 * ca.sumsqr(x - start)
        nlp = {"x": ca.vertcat(x, worst), "f": pulled, "g": g / scale - worst}
        answer = Program(nlp, Ipopt(), max_iter=1000)(
            x0=np.append(start, (level.ravel() / scale).max() + 1),
            lbx=np.append(lower, -1),
            ubx=np.append(upper, np.inf),
            lbg=-np.inf,
            ubg=0,
        )
        point = answer.x[:-1]
        levels = values(point)[0].full().ravel() / scale
        if is_inside(point):
            # In a wide region IPOPT drifts far off; a point just past the way in is better scaled.
            shares = np.geomspace(1e-9, 1, 90)
            entry = next(t for t in shares if t == 1 or is_inside(start + t * (point - start)))
            return start + min(1, 2 * entry) * (point - start)
        if answer.solved:
            # A simple bound holds the point back without a dual on its row.
            tight = (answer.duals > 1e-6) | (np.abs(levels) < 1e-8)
            _refuse_region(levels.max(), np.array(names)[tight].tolist())
        failure = f"IPOPT ended with {answer.status}"
    error = InputError if "NaN" in failure else SolverError
    raise error(f"No point inside the region was found: {failure}. Bound each function's domain.")


def _refuse_region(margin: float, tight: list[str]) -> None:
    if margin > 1e-7:
        raise InfeasibleError(
            f"The feasible region is empty: {listed(tight)} cannot be met.", tight
        )
    raise InputError(
        f"The region has no interior: {listed(tight)} cannot all be slack. "
        "If they state an equality, use it to eliminate a variable."
    )


def sample_region(x: ca.SX, g: ca.SX, inside: Array, reach: float) -> tuple[Array, float]:
    """Points of the region within ``reach`` of ``inside`` by hit-and-run, and half a typical chord."""
    fractions = np.geomspace(1e-13, 2, 150)
    steps = reach * np.concatenate([-fractions, [0], fractions])
    levels = ca.Function("levels", [x], [ca.vertcat(g, x - inside - reach, inside - reach - x)])
    along_line, rng = levels.map(len(steps)), np.random.default_rng(0)
    points, chords = [inside], []
    for direction in unit_rows(rng.normal(size=(_SAMPLES, len(inside))))[0]:
        feasible = steps[
            (along_line((points[-1] + steps[:, None] * direction).T).full() < 0).all(axis=0)
        ]
        chords.append(np.ptp(feasible))
        candidate = points[-1] + rng.uniform(feasible.min(), feasible.max()) * direction
        if (levels(candidate).full() < 0).all():
            points.append(candidate)
    return np.array(points[1:]), float(np.median(chords)) / 2


def require_convex(x: ca.SX, functions: ca.SX, samples: Array, labels: Sequence[str]) -> Array:
    """Check each function for NaN and for negative curvature; return its typical gradient norm."""
    scales = []
    for index, label in enumerate(labels):
        expression = functions[index]
        curvature, gradient = ca.hessian(expression, x)
        values, slopes = _tangents(x, expression, gradient, samples, label)
        # A curvature that does not depend on x is the same at every sample.
        bends = ca.Function("curvature", [x], [curvature])
        count = len(samples) if ca.depends_on(curvature, x) else 1
        for point, slope in zip(samples[:count], slopes):
            hessian = bends(point).full()
            if hessian.any() and np.isfinite(hessian).all():
                spectrum = np.linalg.eigvalsh(hessian)
                if spectrum[0] < -1e-7 * abs(spectrum).max() - 1e-10 * np.linalg.norm(slope):
                    raise InputError(
                        f"{label} is not convex: it curves downward at {_shown(point)}."
                    )
        # A kink, or a bend between the samples, shows as a point below a tangent.
        above = np.subtract.outer(values, values) - np.einsum(
            "abj,bj->ab", samples[:, None] - samples, slopes
        )
        if above.min() < -1e-8 * (np.abs(values).max() + np.abs(above).max()):
            point = samples[int(np.argmin(above.min(axis=0)))]
            raise InputError(
                f"{label} is not convex: it falls below its tangent at {_shown(point)}."
            )
        norms = np.linalg.norm(slopes, axis=1)
        scales.append(float(np.median(norms)) or max(norms) or 1.0)
    return np.array(scales)


def _tangents(
    x: ca.SX, expression: ca.SX, gradient: ca.SX, samples: Array, label: str
) -> tuple[Array, Array]:
    """A function's value and gradient at each sample, which must all be finite."""
    probe = ca.Function("probe", [x], [ca.vertcat(expression, gradient)]).map(len(samples))
    both = probe(samples.T).full().T
    for point in samples[~np.isfinite(both).all(axis=1)][:1]:
        raise InputError(
            f"{label} gives NaN or infinity at {_shown(point)}, inside the region. "
            "Add constraints that keep x in its domain."
        )
    return both[:, 0], both[:, 1:]


def _shown(point: Array) -> str:
    return f"x = {np.array2string(point, precision=3, threshold=8, separator=', ')}"
