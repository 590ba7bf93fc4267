"""The paper's KKT system as a nonlinear program: one block for IL, and one per observation for ICO.

    min Σ_k D_k(z^k)   subject to   ∇f(z^k, θ) + ∇g(z^k) λ^k = 0,   0 ≤ λ^k ⊥ g(z^k) ≤ 0,   θ ∈ Θ

It is the reference that the Gauss–Newton method is checked against, and the method for an
objective with many optima.

Complementarity has no interior, so IPOPT on the raw system stops at whichever face it meets
first. Here it is relaxed to λ_i·(−g_i) ≤ t, with t driven toward zero; the pattern that this
reveals is then fixed and solved exactly.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ilcore.convex.common_set import constant_objectives
from ilcore.convex.ipopt import Ipopt, Program
from ilcore.convex.smooth import Smooth
from ilcore.convex.weights import LEAST_KNOWN_SHARE
from ilcore.core.loss import AbsoluteLoss, Loss
from ilcore.numerics.cones import cone_weights
from ilcore.support.checks import Array, Mask, Record

_LAST_RELAXATION = 1e-9
# The least squared length of the part of the weights that is not constant on the region.
_LEAST_VARYING = 1e-4
_ROUNDING = 1e-6

Side = Array | float


class Rules(NamedTuple):
    """For each row, of all blocks in turn: whether it must bind, or stay ``slack`` away."""

    on: Mask
    off: Mask
    slack: float = 0.0


class Point(NamedTuple):
    """A θ and a decision for each block."""

    theta: Array
    z: Array


class Builder:
    """Collects variables and constraints with their bounds, and remembers where each went."""

    def __init__(self) -> None:
        self._parts: dict[str, list[ca.SX]] = defaultdict(list)
        self.places: dict[str, list[int]] = {}

    def variable(self, name: str, size: int, lower: Side = -np.inf, upper: Side = np.inf) -> ca.SX:
        """New symbols."""
        return self._add("x", name, ca.SX.sym(name, size), lower, upper)

    def require(
        self, name: str, expression: ca.SX, lower: Side = -np.inf, upper: Side = np.inf
    ) -> None:
        """New constraints."""
        self._add("g", name, ca.densify(expression), lower, upper)

    def bounds(self) -> dict[str, Array]:
        """A fresh copy of the bounds, as IPOPT takes them."""
        return {
            key: np.array(self._parts[key], dtype=float) for key in ("lbx", "ubx", "lbg", "ubg")
        }

    def nlp(self, objective: ca.SX, parameters: ca.SX) -> dict[str, ca.SX]:
        """The program."""
        return {"f": objective, "p": parameters} | {
            key: ca.vertcat(*self._parts[key]) for key in "xg"
        }

    def _add(self, kind: str, name: str, column: ca.SX, lower: Side, upper: Side) -> ca.SX:
        first, size = len(self._parts[f"lb{kind}"]), column.numel()
        self.places.setdefault(name, []).extend(range(first, first + size))
        self._parts[kind].append(column)
        self._parts[f"lb{kind}"] += np.full(size, lower).tolist()
        self._parts[f"ub{kind}"] += np.full(size, upper).tolist()
        return column


def distance_term(builder: Builder, problem: Smooth, loss: Loss, y: ca.SX) -> ca.SX:
    """D(z) less its floor, per observation and in units of the problem's length."""
    offset = (problem.point(y)[problem.observed.tolist()] - loss.centre) / problem.length
    weight = loss.weights.mean()
    if not isinstance(loss, AbsoluteLoss):
        return ca.dot(ca.DM(loss.weights / weight), offset**2)
    variable, sign, width, slope = loss.pieces
    moves = builder.variable("move", len(sign), 0, width / problem.length)
    spread = ca.DM.triplet(
        variable.tolist(), list(range(len(sign))), ca.DM(sign), len(loss.centre), len(sign)
    )
    builder.require("pieces", spread @ moves - offset, 0, 0)
    return ca.dot(ca.DM(slope / (loss.count * weight)), moves)


def coordinates_of(problems: Sequence[Smooth], y: Array) -> Iterator[tuple[Smooth, Array]]:
    """Each problem with its own part of IPOPT's vector."""
    return zip(problems, np.split(y, np.cumsum([len(each.directions) for each in problems])))


def exclude_constant_objectives(builder: Builder, problems: Sequence[Smooth], theta: ca.SX) -> None:
    """Keep the scaled weights ``theta`` away from those whose objective is constant."""
    constant = constant_objectives(problems)
    if not len(constant):
        return
    inside = ca.DM(constant) @ theta
    if can_drop_constant(problems):
        builder.require("constant", inside, 0, 0)
    else:
        builder.require("constant", ca.sumsqr(theta) - ca.sumsqr(inside), _LEAST_VARYING)


def can_drop_constant(problems: Sequence[Smooth]) -> bool:
    """Whether every θ stays in Θ without its constant part, as when that part is all signed."""
    constant = constant_objectives(problems)
    is_signed = np.zeros(constant.shape[1], bool)
    is_signed[: problems[0].space.size] = problems[0].space.signed
    return bool(np.allclose(constant[:, ~is_signed], 0))


class KKTProgram:
    """min Σ_k D_k(z^k) over one θ and, for each problem, a KKT point z^k."""

    def __init__(self, problems: Sequence[Smooth], losses: Sequence[Loss], settings: Ipopt) -> None:
        self.problems, self.losses, self.failure = problems, losses, "no start was feasible"
        self._builder = builder = Builder()
        weights, slack = self._objective_weights(), ca.SX.sym("slack")
        objective = 0
        for problem, loss in zip(problems, losses):
            y = builder.variable("y", len(problem.directions), *problem.box)
            _, gradients, g, normals = problem.scaled(y)
            duals = builder.variable("dual", g.numel(), 0)
            builder.require("stationarity", gradients @ weights + normals @ duals, 0, 0)
            builder.require("feasibility", g, upper=np.where(problem.is_bound, np.inf, 0))
            builder.require("complementarity", -duals * g, upper=0)
            # To first order, a point is `slack` from a constraint when g = −slack·‖∇g‖.
            steepness = ca.sqrt(ca.sum1(normals**2) + 1e-18).T
            builder.require("margin", g + slack / problem.length * steepness)
            share = (problem.length / problems[0].length) ** loss.power / len(problems)
            objective += share * distance_term(builder, problem, loss, y)
        # The barrier starts low, or it would pull every start to the same central point.
        warm: Record = {
            "mu_strategy": "monotone",
            "mu_init": 1e-5,
            "bound_push": 1e-6,
            "bound_frac": 1e-6,
        }
        self._program = Program(
            builder.nlp(objective, slack), settings, slack_bound_push=1e-6, **warm
        )
        rows = len(builder.places["dual"])
        self.no_rules = Rules(np.zeros(rows, bool), np.zeros(rows, bool))

    @property
    def size(self) -> tuple[int, int]:
        """How many variables and constraints IPOPT gets."""
        bounds = self._builder.bounds()
        return len(bounds["lbx"]), len(bounds["lbg"])

    def excess(self, z: Array) -> float:
        """The distance of these decisions, less the floor."""
        observed = z[:, self.problems[0].observed]
        return sum(loss.excess(point) for loss, point in zip(self.losses, observed))

    def descend(
        self, start: Point, rules: Rules, relaxation: float, deadline: float
    ) -> Point | None:
        """A local optimum near the start, or None."""
        x, places, relaxed = self._pack(start), self._builder.places, None
        while relaxation >= _LAST_RELAXATION and time.monotonic() < deadline:
            relaxed = self.solve(x, rules, relaxation, deadline=deadline)
            # IPOPT often stalls on a step from which the next one still converges.
            x, relaxation = x if relaxed is None else relaxed, relaxation / 30
            if relaxed is None or relaxation > 1e-6:
                continue
            slacks = np.concatenate(
                [p.slacks(z)[0] / p.length for p, z in zip(self.problems, self.unpack(x).z)]
            )
            on = rules.on | (~rules.off & (slacks < x[places["dual"]]))
            exact = self.solve(x, rules._replace(on=on), np.inf, released=~on, deadline=deadline)
            if exact is not None:
                return self.unpack(exact)
        return None if relaxed is None or relaxation >= _LAST_RELAXATION else self.unpack(relaxed)

    def solve(
        self,
        x: Array,
        rules: Rules,
        relaxation: float,
        released: Mask | bool = False,
        deadline: float = np.inf,
    ) -> Array | None:
        """One call of IPOPT. The multipliers of ``released`` rows are held at zero."""
        bounds = self._builder.bounds()
        place = {name: np.array(index, dtype=int) for name, index in self._builder.places.items()}
        bounds["ubx"][place["dual"][rules.off | released]] = 0
        bounds["ubg"][place["complementarity"]] = np.where(rules.on | rules.off, np.inf, relaxation)
        bounds["ubg"][place["margin"][rules.off]] = 0
        # An interior-point method needs a little room between a row and the bound that repeats it.
        room = np.where(np.concatenate([problem.is_bound for problem in self.problems]), 1e-10, 0)
        bounds["lbg"][place["feasibility"][rules.on]] = -room[rules.on]
        answer = self._program(deadline, x0=x, p=rules.slack, **bounds)
        if not answer.solved:
            self.failure = answer.status
        return answer.x if answer.solved else None

    def unpack(self, x: Array) -> Point:
        """θ and the decisions in IPOPT's vector."""
        places = self._builder.places
        space = self.problems[0].space
        z = [problem.point(y) for problem, y in coordinates_of(self.problems, x[places["y"]])]
        return Point(space.admissible(space.unscaled(x[places["weight"]])), np.array(z))

    def _pack(self, start: Point) -> Array:
        places = self._builder.places
        space = self.problems[0].space
        x = np.zeros(len(self._builder.bounds()["lbx"]))
        weights = space.scaled(start.theta)
        weights /= np.linalg.norm(weights, 2 if space.signed.any() else 1)
        x[places["weight"]] = weights
        duals = []
        for problem, z in zip(self.problems, start.z):
            _, gradients, _, normals = problem.evaluate(z)
            near = problem.slacks(z)[0] < 1e-3 * problem.length
            inward = -(normals / problem.constraint_scale[:, None]) @ problem.directions.T
            finite = np.nan_to_num(gradients, posinf=0, neginf=0)
            gradient = problem.directions @ finite @ (weights / space.term_scale)
            duals.append(cone_weights(inward * near[:, None], gradient))
        x[places["dual"]] = np.concatenate(duals)
        x[places["y"]] = np.concatenate([p.coordinates(z) for p, z in zip(self.problems, start.z)])
        return x

    def _objective_weights(self) -> ca.SX:
        """θ_j times its basis function's typical gradient. Optimality ignores θ's scale, so these
        are normalised in the way that suits IPOPT, and θ is put to its own norm afterwards."""
        builder = self._builder
        space = self.problems[0].space
        lower = np.append(space.lower, [LEAST_KNOWN_SHARE] * space.has_known_term)
        weights = builder.variable("weight", len(lower), lower)
        builder.require(
            "norm", ca.sumsqr(weights) if space.signed.any() else ca.sum1(weights), 1, 1
        )
        exclude_constant_objectives(builder, self.problems, weights)
        if space.alpha:
            theta = weights * (space.scale[space.anchor] / space.scale)
            sizes = absolute_values(theta, space.signed)
            norm = {1: ca.sum1(sizes), 2: ca.norm_2(theta), np.inf: sizes}[space.q]
            builder.require("anchor", theta[space.anchor] - space.alpha * norm, 0)
        return weights


def absolute_values(theta: ca.SX, signed: Mask) -> ca.SX:
    """|θ|, with the kink of each signed entry rounded so that IPOPT can cross it."""
    entries = zip(theta.nonzeros(), signed)
    return ca.vertcat(
        *(ca.hypot(each, _ROUNDING) if is_signed else each for each, is_signed in entries)
    )
