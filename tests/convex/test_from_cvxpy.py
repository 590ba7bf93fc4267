"""Problems read from CVXPY, against CVXPY's own values and optima."""

import subprocess
import sys

import casadi as ca
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ilcore
from ilcore import ConvexProblem, InputError
from ilcore.convex.from_cvxpy.columns import flat
from ilcore.convex.from_cvxpy.expressions import Translator
from ilcore.convex.from_cvxpy.reader import read_cvxpy

x = cp.Variable(3, name="x")
s = cp.Variable(name="s")
M = cp.Variable((2, 3), name="M")
S = cp.Variable((3, 3), name="S")
T = cp.Variable((2, 3, 2), name="T")
price = cp.Parameter(3, name="price")
a = cp.Parameter(name="a", nonneg=True)
b = cp.Parameter(name="b")
w = cp.Parameter(3, name="w", nonneg=True)
W = cp.Parameter((2, 3), name="W", nonneg=True)
A = np.array([[1.0, 0.0, -2.0], [0.5, 3.0, 1.0]])
c = np.array([1.0, -2.0, 0.5])
COVARIANCE = A.T @ A + np.eye(3)
ENERGY = a * cp.sum_squares(x)


def randomise(leaves, low=0.2):
    rng = np.random.default_rng(0)
    for leaf in leaves:
        leaf.value = rng.uniform(low, 2, leaf.shape)


def evaluated(expression, symbols, values):
    function = ca.Function("value", symbols, [ca.densify(expression)])
    return function.call(values)[0].full().ravel()


def assert_translated(expression, low):
    leaves = expression.variables() + expression.parameters()
    randomise(leaves, low)
    symbols = {leaf.id: ca.SX.sym("leaf", leaf.size) for leaf in leaves}
    column = Translator(symbols).column(expression)
    assert column.shape == (expression.size, 1)
    values = evaluated(column, list(symbols.values()), [flat(leaf.value) for leaf in leaves])
    assert values == pytest.approx(flat(expression.value), rel=1e-9, abs=1e-9)


def read(objective, constraints=(), weights=a):
    return read_cvxpy(cp.Problem(cp.Minimize(objective), list(constraints)), weights)[0]


# Each is built inside its test, so that an atom which CVXPY lacks fails only there.
ANYWHERE = {
    "add": lambda: x + s - c + price,
    "add a row": lambda: M + cp.reshape(x, (1, 3), order="F"),
    "add a column": lambda: M + M[:, :1],
    "add a vector": lambda: M + x,
    "sum": lambda: cp.sum(M),
    "sum down": lambda: cp.sum(M, axis=0),
    "sum across": lambda: cp.sum(M, axis=1, keepdims=True),
    "sum two axes": lambda: cp.sum(T, axis=(0, 2)),
    "sum middle axis": lambda: cp.sum(T, axis=-2),
    "mean": lambda: cp.mean(M, axis=1),
    "index": lambda: M[1, 2],
    "slice": lambda: M[::-1, 1:],
    "empty slice": lambda: s + cp.sum(cp.hstack([x[:0], x])),
    "fancy index": lambda: M[[1, 0, 1], [2, 2, 0]],
    "mask": lambda: M[A > 0],
    "reshape by column": lambda: cp.reshape(M, (3, 2), order="F"),
    "reshape by row": lambda: cp.reshape(M, (3, 2), order="C"),
    "transpose": lambda: M.T,
    "permute": lambda: cp.transpose(T, (2, 0, 1)),
    "hstack": lambda: cp.hstack([x, s, c]),
    "vstack": lambda: cp.vstack([M, x, A]),
    "bmat": lambda: cp.bmat([[M, A], [S, S.T]]),
    "concatenate": lambda: cp.concatenate([M, A], axis=1),
    "broadcast": lambda: cp.broadcast_to(x, (2, 3)),
    "matrix by vector": lambda: A @ x,
    "vector by matrix": lambda: x @ A.T,
    "vector by vector": lambda: price @ x,
    "matrix by matrix": lambda: A @ S @ A.T,
    "sparse matrix": lambda: sparse.csr_array(A) @ S,
    "sparse mask": lambda: cp.multiply(sparse.csc_matrix(A), M),
    "multiply": lambda: cp.multiply(c, M) + 2 * M,
    "divide": lambda: x / c + x / 3 + x / price,
    "outer": lambda: cp.outer(c[:2], x),
    "vdot": lambda: cp.vdot(A, M),
    "cumsum": lambda: cp.cumsum(x),
    "cumsum down": lambda: cp.cumsum(M, axis=0),
    "cumsum across": lambda: cp.cumsum(M, axis=1),
    "cumsum of one column": lambda: cp.cumsum(M[:, :1], axis=1),
    "cumsum of all": lambda: cp.cumsum(M, axis=None),
    "diff": lambda: cp.diff(S, k=2, axis=1),
    "diagonal matrix": lambda: cp.diag(x, 1),
    "diagonal": lambda: cp.diag(S, -1),
    "upper_tri": lambda: cp.upper_tri(S),
    "trace": lambda: cp.trace(S) + cp.trace(A.T @ M),
    "kron": lambda: cp.kron(A, S) + cp.kron(S, A),
    "convolve": lambda: cp.convolve([1.0, -2.0], x),
    "square": lambda: cp.square(M),
    "fourth power": lambda: x**4,
    "trivial powers": lambda: x**1 + x**0,
    "cube of abs": lambda: cp.abs(x) ** 3,
    "sum_squares": lambda: cp.sum_squares(M - A),
    "sum_squares across": lambda: cp.sum_squares(M, axis=1),
    "squared 2-norm": lambda: cp.norm(x - c) ** 2 + cp.square(cp.norm(M, "fro")),
    "squared 2-norms": lambda: cp.norm(M, 2, axis=0) ** 2,
    "quad_form": lambda: cp.quad_form(x - c, COVARIANCE),
    "sparse quad_form": lambda: cp.quad_form(x, sparse.eye(3)),
    "psd_wrap": lambda: cp.quad_form(x, cp.psd_wrap(COVARIANCE)),
    "x'Px": lambda: x.T @ COVARIANCE @ x,
    "exp": lambda: cp.exp(cp.diag(x)),
    "abs": lambda: cp.abs(M),
    "pos and neg": lambda: cp.pos(x) + 2 * cp.neg(x),
    "maximum": lambda: cp.maximum(M, s, A, 0.5),
    "minimum": lambda: cp.minimum(x, c),
    "max": lambda: cp.max(S),
    "max across": lambda: cp.max(M, axis=1),
    "max with zeros": lambda: cp.max(cp.diag(-cp.abs(x))),
    "min down": lambda: cp.min(S, axis=0, keepdims=True),
    "norm1": lambda: cp.norm1(M) + cp.norm(M, 1) + cp.tv(x),
    "norm1 down": lambda: cp.norm1(M, axis=0),
    "norm_inf": lambda: cp.norm(x, "inf") + cp.norm(M, "inf"),
    "norm_inf across": lambda: cp.norm_inf(M, axis=1),
    "any atom of numbers": lambda: x * cp.norm(c) + cp.log_sum_exp(c),
}
WHERE_POSITIVE = {
    "sqrt": lambda: cp.sqrt(M),
    "inv_pos": lambda: cp.inv_pos(x),
    "powers": lambda: x**1.5 + x**3 + x**-0.3,
    "quad_over_lin": lambda: cp.quad_over_lin(M, s),
    "log": lambda: cp.log(M),
    "log1p": lambda: cp.log1p(x),
    "entr": lambda: cp.entr(M),
}


@pytest.mark.parametrize("name", ANYWHERE | WHERE_POSITIVE)
def test_an_atom_has_cvxpys_value(name):
    build = (ANYWHERE | WHERE_POSITIVE)[name]
    assert_translated(build(), low=-2 if name in ANYWHERE else 0.2)


# Each step takes a matrix to a matrix.
STEPS = [
    lambda E: E.T,
    lambda E: E[::-1, :],
    lambda E: E[:, [0, -1, 0]],
    lambda E: cp.reshape(E, E.shape[::-1], order="C"),
    lambda E: cp.vstack([E, cp.sum(E, axis=0, keepdims=True)]),
    lambda E: cp.hstack([cp.max(E, axis=1, keepdims=True), E]),
    lambda E: cp.cumsum(E, axis=1),
    lambda E: cp.diag(E[:, 0]),
    lambda E: np.tri(2, E.shape[0]) @ E,
    lambda E: E @ sparse.eye(E.shape[1], 3, k=1),
    lambda E: cp.multiply(E, np.arange(E.size).reshape(E.shape)) / 3,
    lambda E: E - cp.norm_inf(E),
    lambda E: cp.minimum(E, s),
    lambda E: cp.square(cp.pos(E)) / 4,
    lambda E: cp.log1p(cp.abs(E)),
    lambda E: cp.exp(-cp.abs(E)),
]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(STEPS), min_size=2, max_size=5))
def test_a_composition_has_cvxpys_value(steps):
    expression = M
    for step in steps:
        expression = step(expression)
    assert_translated(expression, low=-2)


OBJECTIVES = {
    "risk and return": (cp.Minimize(a * cp.quad_form(x, COVARIANCE) - b * (c @ x)), [a, b], False),
    "inner product": (cp.Minimize(w @ cp.square(x)), [w], False),
    "multiply": (cp.Minimize(cp.sum(cp.multiply(w, cp.square(x))) + c @ x), [w], True),
    "entries": (cp.Minimize(w[0] * cp.norm1(x) + w[1] * cp.max(x) + w[2] * s + 7), [w], False),
    "utility": (cp.Minimize(-w @ cp.log(x)), [w], False),
    "maximum": (cp.Maximize(c @ x - a * cp.quad_form(x, COVARIANCE) / 2), [a], True),
    "context": (cp.Minimize(w @ cp.multiply(price, x) + b * (price @ x) + price[0]), [b, w], False),
    "matrix": (cp.Minimize(cp.sum(cp.multiply(W, cp.square(M)))), [W], False),
    "diagonal": (cp.Minimize(cp.quad_form(x - c, cp.diag(w))), [w], False),
    "shifted weight": (cp.Minimize((1 + a) * cp.sum_squares(x) + (1 - a) * x[0]), [a], True),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_basis_and_the_known_term_add_up_to_the_objective(name):
    objective, weights, has_known_term = OBJECTIVES[name]
    problem = cp.Problem(objective)
    randomise(problem.parameters())
    arguments, context = read_cvxpy(problem, weights)
    assert (arguments["known_term"] is not None) == has_known_term
    theta = np.concatenate([flat(weight.value) for weight in weights])
    total = ca.dot(ca.DM(theta), arguments["basis"])
    if has_known_term:
        total += arguments["known_term"]
    symbols = [arguments["x"], arguments.get("context", ca.SX(0, 1))]

    def difference(low):
        randomise(problem.variables(), low)
        point = np.concatenate([flat(variable.value) for variable in problem.variables()])
        value = evaluated(total, symbols, [point, list((context or {}).values())])[0]
        return value + objective.value * (1 if isinstance(objective, cp.Maximize) else -1)

    # A term without variables is dropped.
    assert difference(0.2) == pytest.approx(difference(1.0), abs=1e-9)


def test_a_weight_without_a_declared_sign_is_signed():
    arguments = read(w @ cp.square(x) + price @ x + b * s, weights=(b, w, price))
    assert arguments["basis_names"][:3] == ["b", "w[0]", "w[1]"]
    assert arguments["signed"] == [0, 4, 5, 6]
    assert arguments["alpha"] == 0


def test_other_parameters_are_the_context():
    demand = cp.Parameter(name="demand", value=4.0)
    rates = cp.Parameter((2, 3), name="A")
    problem = cp.Problem(cp.Minimize(ENERGY), [cp.sum(x) == demand, rates @ x <= 1])
    arguments, values = read_cvxpy(problem, a)
    assert arguments["context_names"][:4] == ["demand", "A[0,0]", "A[1,0]", "A[0,1]"]
    assert values is None
    rates.value = A
    values = read_cvxpy(problem, a)[1]
    assert list(values) == arguments["context_names"]
    assert (values["demand"], values["A[0,2]"], values["A[1,0]"]) == (4, -2, 0.5)
    assert read_cvxpy(cp.Problem(cp.Minimize(ENERGY)), a)[1] is None


def test_names_are_distinct_and_the_same_in_every_run():
    leaves = [cp.Variable(name=name) for name in (None, "y", "y", "x0", "x[1]")]
    weight = cp.Parameter(2, nonneg=True)
    objective = weight @ cp.hstack([cp.sum_squares(cp.hstack(leaves)), cp.sum_squares(x)])
    limits = [x[0] <= cp.Parameter(name="y"), x[1] <= cp.Parameter()]
    arguments = read(objective, limits, weight)
    names = ["x0_2", "y", "y_2", "x0", "x[1]", "x_2[0]", "x_2[1]", "x_2[2]"]
    assert arguments["variable_names"] == names
    assert arguments["basis_names"] == ["theta[0]", "theta[1]"]
    assert arguments["context_names"] == ["y_3", "u1"]


def test_written_constraints_keep_their_order():
    labelled = (s >= 1).set_label("floor")
    limits = np.array([1, np.inf, 3])
    arguments = read(ENERGY, [x <= limits, A @ x == 1, labelled, cp.NonNeg(x[0] - 2), s == 5])
    assert arguments["constraint_names"] == ["c0[0]", "c0[2]", "floor", "c3"]
    assert arguments["equality_names"] == ["c1[0]", "c1[1]", "c4"]
    rows = ca.vertcat(arguments["constraints"], arguments["equalities"])
    assert evaluated(rows, [arguments["x"]], [[0, 0, 1, 3]]).tolist() == [-1, -2, -2, 2, -3, 0, -2]


def test_attributes_become_bounds():
    leaves = [
        cp.Variable(nonneg=True),
        cp.Variable(pos=True),
        cp.Variable(nonpos=True),
        cp.Variable(neg=True),
        cp.Variable((2, 2), bounds=[np.array([[1, 2], [3, 4]]), 9]),
        cp.Variable(bounds=[None, 5]),
    ]
    arguments = read(a * sum(cp.sum_squares(leaf) for leaf in leaves))
    assert arguments["lower"].tolist() == [0, 0, -np.inf, -np.inf, 1, 3, 2, 4, -np.inf]
    assert arguments["upper"].tolist() == [np.inf, np.inf, 0, 0, 9, 9, 9, 9, 5]


def test_a_bound_with_a_parameter_is_a_constraint():
    arguments = read(a * cp.sum_squares(cp.Variable(2, bounds=[0, 2 * b])))
    assert arguments["lower"].tolist() == [0, 0]
    assert arguments["constraint_names"] == ["upper_bound[0]", "upper_bound[1]"]
    symbols = [arguments["x"], arguments["context"]]
    assert evaluated(arguments["constraints"], symbols, [[1, 7], 3]).tolist() == [-5, 1]


@pytest.mark.parametrize(
    ("term", "lower", "upper"),
    [
        (-cp.log(s), 0, np.inf),
        (-cp.log1p(s), -1, np.inf),
        (-cp.entr(s), 0, np.inf),
        (-cp.sqrt(2 * s - 3), 1.5, np.inf),
        (cp.inv_pos(1 - s / 4), -np.inf, 4),
        (-cp.log(-(s + 1) * 3), -np.inf, -1),
        (cp.quad_over_lin(1, s), 0, np.inf),
        (s**3, 0, np.inf),
        (s**6, 0, np.inf),
        (s**4.0, -np.inf, np.inf),
        (cp.abs(s) ** 3, -np.inf, np.inf),
    ],
    ids=str,
)
def test_the_domain_in_one_variable_is_a_bound(term, lower, upper):
    arguments = read(a * term)
    assert (arguments["lower"][0], arguments["upper"][0]) == (lower, upper)
    assert arguments["constraint_names"] == []


def test_any_other_domain_is_a_constraint_after_the_written_ones():
    arguments = read(ENERGY, [cp.sum(cp.log(cp.hstack([x[0], x[1] - x[2], 2]))) >= 0])
    assert arguments["lower"].tolist() == [0, -np.inf, -np.inf]
    assert arguments["constraint_names"] == ["c0", "log_domain[1]"]
    assert evaluated(arguments["constraints"], [arguments["x"]], [[1, 5, 2]])[1] == -3


def test_the_cube_of_a_convex_base_is_that_of_its_positive_part():
    arguments = read(a * (cp.square(s) - 1) ** 3)
    assert arguments["constraint_names"] == []
    assert evaluated(arguments["basis"], [arguments["x"]], [0.5]) == 0
    assert evaluated(arguments["basis"], [arguments["x"]], [2]) == 27


def with_attribute(**attribute):
    return a * cp.sum_squares(cp.Variable((2, 2), name="V", **attribute))


def weighted_by(**attribute):
    weight = cp.Parameter(name="v", **attribute)
    return weight * s, [], weight


REFUSALS = {
    r"norm2 \(the 2-norm\). Square it": (a * cp.norm(x), [], a),
    "atom pnorm": (ENERGY, [cp.norm(x, 3) <= 1], a),
    "atom huber": (a * cp.huber(s), [], a),
    "atom log_sum_exp": (a * cp.log_sum_exp(x), [], a),
    "atom geo_mean": (-a * cp.geo_mean(x), [], a),
    "atom sigma_max": (a * cp.norm(M, 2), [], a),
    "atom indicator": (ENERGY + cp.transforms.indicator([x >= 0]), [], a),
    "matmul of arrays with more": (a * cp.sum(T @ np.ones((2, 2))), [], a),
    "exponent of a power": (ENERGY, [x <= cp.power(2, b)], a),
    "Constraint 1 is of type SOC": (ENERGY, [x >= 0, cp.SOC(s, x)], a),
    "Constraint 0 is of type PSD": (ENERGY, [S >> 0], a),
    "'a' appears in constraint 1": (ENERGY, [x >= 0, x <= a], a),
    "'a' appears in the bounds of 'V'": (with_attribute(bounds=[0, a]), [], a),
    "nonlinear in 'w', through sum_squares": (cp.sum_squares(cp.multiply(w, x)), [], w),
    "nonlinear in 'a', through a division": (cp.sum_squares(x) / a, [], a),
    "nonlinear in 'a', 'b', through a product": (a * (b * s), [], [a, b]),
    "nonlinear in 'a', through power": (a**2 * s, [], a),
    "'b' does not appear": (ENERGY, [], [a, b]),
    r"does not depend on 'w\[2\]'": (w[0] * x[0] + w[1] * x[1], [], w),
    "whole cvxpy.Parameter, but x is of type Variable": (ENERGY, [], x),
    r"whole cvxpy.Parameter, but w\[0\]": (w @ x, [], [w[0]]),
    "is of type str": (ENERGY, [], "a"),
    "is of type NoneType": (ENERGY, [], None),
    "at least one": (ENERGY, [], []),
    "not a set": (ENERGY, [], {a}),
    "repeats 'a'": (ENERGY, [], [a, a]),
    "'V' is declared integer": (with_attribute(integer=True), [], a),
    "'V' is declared boolean": (with_attribute(boolean=True), [], a),
    "'V' is declared complex": (with_attribute(complex=True), [], a),
    "'V' is declared PSD": (with_attribute(PSD=True), [], a),
    "'V' is declared symmetric": (with_attribute(symmetric=True), [], a),
    "'V' is declared diag": (with_attribute(diag=True), [], a),
    "'v' is declared nonpos": weighted_by(nonpos=True),
    "'v' has bounds": weighted_by(bounds=[1, 2]),
    "complex constant": (a * cp.abs(s - 1j), [], a),
    "NaN": (ENERGY, [x <= np.array([1, np.nan, 1])], a),
    "no Variables": (a, [], a),
    "nonneg=True; no sign is declared for 'b'": (ENERGY + b * cp.norm1(x), [], [a, b]),
    "DCP.*log.* not known to be convex": (ENERGY + cp.log(s), [], a),
    "Constraint 0 .*DCP": (ENERGY, [cp.square(s) == 1], a),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_its_cause(message):
    with pytest.raises(InputError, match=message):
        read(*REFUSALS[message])


def test_only_a_cvxpy_problem_is_read():
    with pytest.raises(InputError, match=r"needs a cvxpy\.Problem, not Minimize"):
        read_cvxpy(cp.Minimize(ENERGY), a)


def test_a_sparse_constant_is_never_made_dense():
    # Dense, this matrix would take 3 GB.
    size = 20_000
    flow = cp.Variable(size)
    arguments = read(a * cp.sum_squares(flow), [sparse.eye(size, format="csr") @ flow == 1])
    assert arguments["equalities"].numel() == size


def optimum(problem, weights, theta):
    """CVXPY's own solution, in the order of the translated variables."""
    weights.value = np.reshape(theta, weights.shape, order="F")
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return np.concatenate([flat(variable.value) for variable in problem.variables()])


def portfolio():
    returns = np.array([1.0, 1.4, 0.7])
    objective = cp.Maximize(returns @ x - a * cp.quad_form(x, COVARIANCE))
    return cp.Problem(objective, [cp.sum(x) == 1, x >= 0]), a, [0.4]


def lasso():
    design = np.vstack([A, np.eye(3)])
    loss = cp.sum_squares(design @ x - np.array([2.0, -3.0, 2.0, -1.0, 0.1]))
    return cp.Problem(cp.Minimize(loss + a * cp.norm1(x))), a, [1.5]


def infinity_norm():
    objective = cp.Minimize(cp.sum_squares(x - np.array([3, -2.8, 1])) + a * cp.norm(x, "inf"))
    return cp.Problem(objective), a, [2.0]


def market_impact():
    objective = cp.Minimize(cp.sum_squares(x - c) + a * cp.sum(cp.pos(x) ** 1.5))
    return cp.Problem(objective), a, [0.5]


def entropy():
    return cp.Problem(cp.Maximize(a * cp.sum(cp.entr(x)) - c @ x), [cp.sum(x) == 1]), a, [1.5]


def signed_return():
    weights = cp.Parameter(3, name="return")
    return cp.Problem(cp.Minimize(cp.quad_form(x, COVARIANCE) - weights @ x)), weights, c


def matrix_weights():
    objective = cp.Minimize(cp.sum(cp.multiply(W, cp.square(M))))
    return cp.Problem(objective, [cp.sum(M) == 6]), W, np.arange(1, 7) / 21


def implied_domain():
    utility = w[0] * cp.log(x[0] - x[1]) + w[1] * cp.sqrt(x[1]) - w[2] * cp.inv_pos(x[2])
    return cp.Problem(cp.Maximize(utility), [cp.sum(x) <= 6]), w, [0.3, 0.5, 0.2]


@pytest.mark.parametrize(
    "family",
    [
        portfolio,
        lasso,
        infinity_norm,
        market_impact,
        entropy,
        signed_return,
        matrix_weights,
        implied_domain,
    ],
)
def test_one_optimum_of_cvxpy_is_reproduced_and_gives_back_theta(family):
    source, weights, theta = family()
    problem = ConvexProblem.from_cvxpy(source, weights)
    best = optimum(source, weights, theta)
    assert problem.solve(theta) == pytest.approx(best, abs=1e-4)
    fit = ilcore.solve_il(best, problem)
    assert fit.z == pytest.approx(best, abs=1e-4)
    assert fit.theta == pytest.approx(theta, abs=1e-3)


def consumer():
    source = cp.Problem(cp.Maximize(w @ cp.log(x)), [price @ x <= 10])
    return source, w, [0.2, 0.3, 0.5], price, [[1, 2, 3], [2, 1, 1], [3, 3, 0.5], [1, 1, 1]]


def dispatch():
    output = cp.Variable(3, name="output", bounds=[0, np.array([40, 60, 90])])
    demand = cp.Parameter(name="demand")
    cost = w @ cp.square(output) + np.array([2.0, 3.0, 5.0]) @ output
    source = cp.Problem(cp.Minimize(cost), [cp.sum(output) == demand])
    return source, w, [0.05, 0.04, 0.08], demand, [[30], [70], [110], [150]]


def control():
    states = cp.Variable((2, 6), name="state")
    inputs = cp.Variable((1, 5), name="input")
    start = cp.Parameter(2, name="start")
    weights = cp.Parameter(2, name="q", nonneg=True)
    moved = np.array([[1, 0.5], [0, 1]]) @ states[:, :-1] + np.array([[0.1], [0.5]]) @ inputs
    cost = cp.sum_squares(inputs) + weights @ cp.sum(cp.square(states), axis=1)
    source = cp.Problem(cp.Minimize(cost), [states[:, 0] == start, states[:, 1:] == moved])
    return source, weights, [7, 2], start, [[1, 0], [0, 1], [-2, 1]]


def optima(source, weights, theta, context, situations):
    rows = []
    for situation in situations:
        context.value = np.reshape(situation, context.shape)
        rows.append(optimum(source, weights, theta))
    return np.array(rows)


@pytest.mark.parametrize("family", [consumer, dispatch, control])
def test_optima_under_a_changing_parameter_give_back_theta(family):
    source, weights, theta, context, situations = family()
    X = optima(source, weights, theta, context, situations)
    problem = ConvexProblem.from_cvxpy(source, weights)
    # The Parameter still has its last value.
    assert problem.solve(theta) == pytest.approx(X[-1], abs=1e-3)
    past = problem.vary(dict(zip(problem.context_names, np.transpose(situations))))
    assert ilcore.solve_ico(X, past).theta == pytest.approx(theta, rel=1e-3)


def test_the_states_of_a_control_problem_can_be_latent():
    source, weights, theta, start, situations = control()
    inputs = [f"input[0,{step}]" for step in range(5)]
    problem = ConvexProblem.from_cvxpy(source, weights, observed=inputs)
    X = optima(source, weights, theta, start, situations)[:, :5]
    assert ilcore.solve_ico(X, problem.vary(situations)).theta == pytest.approx(theta, rel=1e-3)


def test_learn_predicts_cvxpys_next_optimum():
    source, weights, theta, context, situations = consumer()
    X = optima(source, weights, theta, context, situations)
    *past, future = ConvexProblem.from_cvxpy(source, weights).vary(situations)
    model = ilcore.learn(X[:-1], past)
    assert np.ravel(model.predict(future)) == pytest.approx(X[-1], abs=1e-3)


def test_an_ordinary_convex_problem_does_not_import_cvxpy():
    code = (
        "import sys, casadi, ilcore; x = casadi.SX.sym('x'); "
        "ilcore.ConvexProblem(x, [x**2, -x], [x - 1]); print('cvxpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
