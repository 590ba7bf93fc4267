"""Random linear programs with a known true decision and objective (paper, section 5.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ilcore import InputError, LinearProblem
from ilcore.support.checks import Array, Indices, as_count, as_number, lookup

SCENARIOS = ("IL", "IO")
BOX = 10.0
_WALK_STEPS = 25


@dataclass(frozen=True, eq=False)
class Instance:
    """``optima[k]`` is the decision behind observation ``X[k]``; all are optimal for ``theta``."""

    problem: LinearProblem
    X: Array
    optima: Array
    theta: Array
    true_rows: tuple[int, ...]
    preferred: tuple[int, ...]
    diameter: float

    @cached_property
    def truth(self) -> Array:
        """The true decision; in the IO scenario, the mean of the true decisions."""
        return self.optima.mean(axis=0)


def make_instance(
    seed: int | tuple[int, ...],
    scenario: str = "IL",
    binding: int = 5,
    noise: float = 0.05,
    n: int = 10,
    m: int = 20,
    K: int | None = None,
) -> Instance:
    """m random rows in the box [0, 10]^n, of which ``binding`` bind at the true point.

    The true point and an interior point are uniform in [1, 9]^n. Normals are uniform on the
    sphere. The binding ones are turned toward the interior point, and each other row lies a
    uniform 0.5 to 3 beyond the nearer of the two points. θ is a random positive mix of the
    binding rows, half of which (rounded up) are preferred. K is uniform from 2 to 8 unless given.

    Each coordinate's noise has a standard deviation of ``noise`` times the diameter, taken as the
    greatest distance between the vertices that are extreme along the axes. In the "IL" scenario
    the noise is added to the true point; in "IO", to points drawn from its optimal face.

    Parameters
    ----------
    seed : int or tuple of int
        The same seed gives the same instance.
    scenario : "IL" or "IO"
        One true decision, or one for each observation.
    binding, noise, n, m, K
        As above.

    Returns
    -------
    Instance

    Examples
    --------
    >>> instance = make_instance(0, binding=2, noise=0, n=3, m=6, K=4)
    >>> instance.X.shape, instance.problem.binding_rows(instance.truth) == instance.true_rows
    ((4, 3), True)
    """
    lookup(scenario, SCENARIOS, "scenario")
    if as_count(binding, "binding", 1) > min(as_count(n, "n", 1), as_count(m, "m", 1)):
        raise InputError(
            f"binding must be at most n and m, but {binding} is more than {min(n, m)}."
        )
    rng = np.random.default_rng(seed)
    point, inside = rng.uniform(0.1 * BOX, 0.9 * BOX, (2, n))
    A = rng.normal(size=(m, n))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    true = rng.choice(m, binding, replace=False)
    A[true] *= np.sign(A[true] @ (inside - point))[:, None]
    b = np.minimum(A @ point, A @ inside) - rng.uniform(0.05 * BOX, 0.3 * BOX, m)
    b[true] = A[true] @ point
    problem = LinearProblem(A, b, 0, BOX)
    theta = rng.uniform(0.1, 1, binding) @ A[true]

    extremes = np.array([problem.solve(sign * axis) for axis in np.eye(n) for sign in (1, -1)])
    diameter = float(np.linalg.norm(extremes[:, None] - extremes, axis=2).max())
    count = int(rng.integers(2, 9)) if K is None else as_count(K, "K", 1)
    errors = as_number(noise, "noise") * diameter * rng.normal(size=(count, n))
    optima = np.tile(point, (count, 1))
    if scenario == "IO" and binding < n:
        optima = _walk_face(problem, true, optima, rng)
    preferred = tuple(true[: (binding + 1) // 2].tolist())
    theta /= np.linalg.norm(theta)
    return Instance(
        problem, optima + errors, optima, theta, tuple(sorted(true.tolist())), preferred, diameter
    )


def _walk_face(
    problem: LinearProblem, rows: Indices, points: Array, rng: np.random.Generator
) -> Array:
    """Hit-and-run on the face where ``rows`` bind, whose limit is uniform on it."""
    along = np.linalg.svd(problem.G[rows])[2][len(rows) :]
    G, h = np.delete(problem.G, rows, axis=0), np.delete(problem.h, rows)
    for _ in range(_WALK_STEPS * len(along)):
        directions = rng.normal(size=(len(points), len(along))) @ along
        reach = (h - points @ G.T) / (directions @ G.T)
        back = np.where(reach < 0, reach, -np.inf).max(axis=1)
        ahead = np.where(reach > 0, reach, np.inf).min(axis=1)
        points = points + (back + (ahead - back) * rng.random(len(points)))[:, None] * directions
    return points
