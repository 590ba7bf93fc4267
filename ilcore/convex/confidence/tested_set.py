"""What the confidence sets share: membership by forward solves, and members found along rays."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ilcore.convex.fitting.gauss_newton import step_metric
from ilcore.convex.fitting.misfit import Misfit, NoOptimum, Trial
from ilcore.core.parameter_set import MEMBERSHIP_TOLERANCE, ParameterSet
from ilcore.numerics.cones import split_space, unit_rows
from ilcore.support.checks import Array, Vector
from ilcore.support.progress import tick
from ilcore.support.threads import cached_property

# Data is noisy if the test allows a fitted value to move by this many binding tolerances.
_NOISY = 300
# For exact data, the set is a point along an axis on which θ can change by less than this share.
_LEAST_WIDTH = 1e-3
# A change of θ by this many times its size counts as going to infinity.
UNBOUNDED = 1e4
_BISECTIONS = 8
_MOST_SHRINKS = 12


class Axes(NamedTuple):
    """The principal axes of the set to first order: θ ± ``directions[i] / stiffness[i]`` is on its edge.

    A direction has length 1 as a relative change of θ, and a stiffness of 0 is a free direction.
    """

    directions: Array
    stiffness: Array

    def whitened(self) -> Array:
        """Rows that reach about to the edge of the set, or else change θ by about its own size."""
        return self.directions / np.sqrt(1 + self.stiffness**2)[:, None]


class TestedSet(ParameterSet):
    """The θ ∈ Θ that pass a test. ``theta`` is the estimate, which is always a member.

    A constant part of θ that lies in its signed entries is held at zero, as for a linear problem.
    """

    def __init__(self, misfit: Misfit, theta: Array, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.misfit = misfit
        self.theta = theta
        space = misfit.space
        self.has_scale = space.has_scale
        self.constant_parts = space.constant_parts
        is_free = np.isinf(space.lower) & np.isinf(space.upper)
        self.has_equalities = (
            len(self.constant_parts) > 0 and not self.constant_parts[:, ~is_free].any()
        )

    @abstractmethod
    def _passes(self, trial: Trial) -> bool:
        """Whether the test accepts this θ, given its optima."""

    @property
    @abstractmethod
    def _precision(self) -> Array:
        """For each fitted value, 1 over the change that would alone take it to the edge of the set."""

    @cached_property
    def _centre(self) -> Trial:
        return self.misfit.evaluate(self.theta)

    @cached_property
    def _jacobian(self) -> Array:
        return self.misfit.jacobian(self._centre)

    @cached_property
    def _axes(self) -> Axes:
        space = self.misfit.space
        metric = step_metric(space, self.theta)
        ignored = [np.eye(space.size)[space.lower == space.upper]]
        if not space.has_scale:
            ignored.append(self.theta[None] / metric)
        if self.has_equalities:
            # Changes are kept orthogonal to the constant parts, as the estimate itself is.
            ignored.append(self.constant_parts * space.scale**2 * metric)
        free = split_space(unit_rows(np.vstack(ignored))[0])[1] * metric
        jacobian = self._precision[:, None] * self._jacobian @ free.T
        # Rows of zeros give every free direction a singular value.
        padded = np.vstack([jacobian, np.zeros((len(free), len(free)))])
        _, stiffness, turn = np.linalg.svd(padded, full_matrices=False)
        return Axes(turn @ free, stiffness)

    @cached_property
    def dimension(self) -> int:
        held = len(self.constant_parts) if self.has_equalities else 0
        stiffness = self._axes.stiffness
        # Any noise leaves some room along every axis.
        has_noise = self._precision.min() * self.misfit.instances[0].tolerance < 1 / _NOISY
        return held + (len(stiffness) if has_noise else int((stiffness < 1 / _LEAST_WIDTH).sum()))

    def contains(self, theta: Vector, tolerance: float = MEMBERSHIP_TOLERANCE) -> bool:
        space = self.misfit.space
        theta = self._vector(theta) if space.has_scale else self._direction(theta)
        return space.allows(theta, tolerance) and self._is_member(
            space.without_constant(space.admissible(theta))
        )

    def _is_member(self, theta: Array) -> bool:
        trial = self._solved(theta)
        return trial is not None and self._passes(trial)

    def _solved(self, theta: Array) -> Trial | None:
        tick()
        try:
            return self.misfit.evaluate(theta, self._centre)
        except NoOptimum:
            return None

    def _towards(self, start: Array, change: Array) -> Array:
        """The furthest member that is found on the ray from a member, bent to stay inside Θ."""
        space = self.misfit.space
        size = np.abs(change / step_metric(space, start)).max()

        def at(share: float) -> Array:
            return space.admissible(start + share * change)

        inside = 0.0
        outside = 1.0
        while size and self._is_member(at(outside)):
            if outside * size > UNBOUNDED or np.array_equal(at(outside), at(inside)):
                return at(outside)
            inside = outside
            outside *= 4
        for _ in range(_BISECTIONS if size else 0):
            middle = (inside + outside) / 2
            if self._is_member(at(middle)):
                inside = middle
            else:
                outside = middle
        return at(inside)

    def _gradient(self, cost: Array, theta: Array) -> Array:
        """That of cost·θ once θ is normalised, at a normalised θ."""
        space = self.misfit.space
        return cost if space.has_scale else cost - (cost @ theta) * space.norm_gradient(theta)

    def _first_order_step(self, cost: Array) -> Array:
        """The change in θ that lowers cost·θ most within the set's ellipsoid."""
        whitened = self._axes.whitened()
        slopes = whitened @ self._gradient(cost, self.theta)
        return -unit_rows(slopes[None])[0][0] @ whitened

    def _mix(self, rng: np.random.Generator, size: int) -> Array:
        whitened = self._axes.whitened()
        members = np.tile(self.theta, (size, 1))
        for member in members:
            change = rng.uniform() * unit_rows(rng.normal(size=(1, len(whitened))))[0][0] @ whitened
            for shrink in range(_MOST_SHRINKS):
                candidate = self.misfit.space.admissible(self.theta + change / 2**shrink)
                if self._is_member(candidate):
                    member[:] = candidate
                    break
        return members

    def __repr__(self) -> str:
        size = "one objective" if self.dimension == 0 else "infinitely many objectives"
        return f"Parameter set of dimension {self.dimension}: {size}"
