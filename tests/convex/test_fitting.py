"""The fit of convex problems: against the true θ, the KKT program, and grids over θ."""

from functools import partial

import casadi as ca
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ilcore
from ilcore import ConvexProblem
from ilcore.convex.forward.optimum import Objective
from ilcore.convex.forward.sensitivity import Sensitivity
from ilcore.convex.forward.solver import solve_forward
from ilcore.experiments import CONVEX_FAMILIES, make_convex_instance, solve_kkt
from ilcore.experiments.convex import simplex_grid
from ilcore.experiments.families import dispatch, portfolio

FAMILIES = CONVEX_FAMILIES | {"dispatch with ≥": partial(dispatch, balance=">=")}


def observe(name, seed, noise, count=4):
    """Problems, their optima and noisy observations. The noise is relative to the optima's mean size."""
    rng = np.random.default_rng(seed)
    simulation = FAMILIES[name](rng, count)
    optima = simulation.optima()
    return (
        simulation,
        optima,
        optima + noise * np.abs(optima).mean() * rng.normal(size=optima.shape),
    )


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=settings.default.max_examples // 4)
@given(
    seed=st.integers(0, 10_000),
    noise=st.sampled_from([0.001, 0.02, 0.1]),
    loss=st.sampled_from(["l2", "l1"]),
)
@example(seed=0, noise=0.0, loss="l2")
@example(seed=0, noise=1.0, loss="l2")
def test_the_distance_is_never_above_the_true_thetas(name, seed, noise, loss):
    simulation, optima, X = observe(name, seed, noise)
    fit = ilcore.solve_ico(X, simulation.problems, loss)
    power = 2 if loss == "l2" else 1
    rounding = (np.abs(1e-6 * optima) ** power).sum()
    assert fit.distance <= (np.abs(X - optima) ** power).sum() + rounding
    # Large noise can make the objective flat, so the fit's z need only tie with a fresh optimum.
    for problem, z in zip(simulation.problems, fit.z):
        coefficients = problem.space.coefficients(fit.theta)
        terms = [
            problem.formulation.given(each, problem.context).full().ravel()
            for each in (z, problem.solve(fit.theta))
        ]
        fitted, least = np.array(terms)[:, : len(coefficients)] @ coefficients
        assert fitted == pytest.approx(least, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("balance", ["=", ">="])
@pytest.mark.parametrize("seed", range(2))
def test_equal_linear_costs_do_not_take_over_a_dispatch(balance, seed):
    rng = np.random.default_rng(seed)
    simulation = dispatch(rng, balance=balance)
    optima = simulation.optima()
    X = optima + 0.5 * rng.normal(size=optima.shape)
    fit = ilcore.solve_ico(X, simulation.problems)
    assert fit.distance <= ((X - optima) ** 2).sum()
    quadratic, linear = np.split(fit.theta, 2)
    assert quadratic.sum() > simulation.theta[:6].sum() / 2 and np.ptp(linear) > 0.1
    assert fit.theta + np.repeat([0, 1], 6) in fit.parameter_set
    assert ("unidentifiable" in repr(fit)) == (balance == "=")


def test_a_constant_part_is_reported_as_unidentifiable():
    simulation = dispatch(np.random.default_rng(0), 12)
    report = ilcore.identifiability(simulation.optima(), simulation.problems)
    level = np.repeat([0, 1], 6) / np.sqrt(6)
    assert (report.identifiable, report.dimension) == (False, 1)
    assert np.abs(report.unseen) == pytest.approx(level[None], abs=1e-5)
    assert report.parameter_set.constant_parts == pytest.approx(level[None])
    assert "constant on the region" in report.explanation
    # A constant alone is no objective, and a large one does not hide a wrong rest.
    assert level not in report.parameter_set
    assert simulation.theta + 100 * level in report.parameter_set
    assert simulation.theta[[1, 0, *range(2, 12)]] + 100 * level not in report.parameter_set


@pytest.mark.parametrize("name", ["consumer", "control", "rebalancing"])
def test_the_kkt_program_agrees(name):
    simulation, _, X = observe(name, 0, 0.03, count=3)
    reference = solve_kkt(X, simulation.problems, starts=2)
    fit = ilcore.solve_ico(X, simulation.problems)
    assert fit.distance == pytest.approx(reference.distance, rel=1e-5)
    assert fit.theta == pytest.approx(reference.theta, rel=1e-3)


@pytest.mark.parametrize("name", ["portfolio", "dispatch", "consumer", "control"])
def test_rico_takes_every_smooth_family_and_relaxes_ico(name):
    simulation, _, X = observe(name, 0, 0.03, count=2)
    solver = ilcore.Ipopt(starts=1)
    exact = ilcore.solve_ico(X, simulation.problems, solver=solver)
    relaxed = ilcore.solve_rico(X, simulation.problems, 1e-4, solver=solver)
    assert relaxed.status == "local" and relaxed.distance < exact.distance
    assert relaxed.theta in relaxed.parameter_set


@pytest.mark.parametrize("name", FAMILIES)
def test_the_sensitivity_is_the_derivative_of_the_optimum(name):
    simulation, _, _ = observe(name, 1, 0.0)
    problem = simulation.problems[1]
    objective = Objective.of(problem.instance, problem.space.coefficients(simulation.theta))
    optimum = solve_forward(problem.instance, objective, ilcore.Ipopt())
    rates = Sensitivity(problem.instance, objective, optimum).x
    step = 1e-6 * simulation.theta * np.random.default_rng(0).normal(size=len(simulation.theta))
    moved = (problem.solve(simulation.theta + step) - problem.solve(simulation.theta - step)) / 2
    assert rates[: len(moved), : len(step)] @ step == pytest.approx(
        moved, abs=1e-3 * np.abs(moved).max()
    )


@pytest.mark.parametrize("unit", [1e-4, 1e7])
def test_a_change_of_units_changes_nothing(unit):
    x = ca.SX.sym("x", 3)
    demand = ca.SX.sym("demand")
    problem = ConvexProblem(
        x, x**2, equalities=ca.sum1(x) - demand, lower=0, upper=5 * unit, context=demand
    )
    X = np.array([[4, 2, 1], [5, 4, 2]]) * unit
    fit = ilcore.solve_ico(X, problem.vary(X.sum(axis=1)))
    assert fit.theta == pytest.approx(np.array([1, 2, 4]) / 7, abs=1e-5)


def test_gil_binds_one_more_row_on_twenty_assets_and_says_that_it_is_heuristic():
    rng = np.random.default_rng(3)
    simulation = portfolio(rng, 10, 20)
    problem = simulation.problems[0]
    X = simulation.optima() + 0.01 * rng.normal(size=(10, 20))
    nearest = ilcore.solve_il(X, problem)
    fit = ilcore.solve_gil(X, problem, nearest.r + 1)
    assert (fit.r, fit.status) == (nearest.r + 1, "heuristic") and "heuristic" in repr(fit)
    assert fit.bound <= nearest.distance <= fit.distance
    optima = [problem.solve(theta + 1e-3) for theta in simplex_grid(25)]
    same_r = [z for z in optima if len(problem.binding_rows(z)) == fit.r]
    assert fit.distance <= min(((X - z) ** 2).sum() for z in same_r)
    path = ilcore.solve_mgil(X, problem, max_steps=1)
    assert set(path[0].binding) < set(path[1].binding) and path[1].status == "local"


@pytest.mark.parametrize(("seed", "loss"), [(0, "l2"), (1, "l1"), (2, "l2")])
def test_gil_is_as_good_as_a_grid(seed, loss):
    problem, X, _ = make_convex_instance(seed)
    optima = [problem.solve(theta + 1e-3) for theta in simplex_grid(15)]
    counts = np.array([len(problem.binding_rows(z)) for z in optima])
    distances = np.array([(np.abs(X - z) ** (2 if loss == "l2" else 1)).sum() for z in optima])
    for r in set(counts.tolist()) - {0}:
        fit = ilcore.solve_gil(X, problem, r, loss=loss)
        assert (fit.r, fit.status) == (r, "local")
        assert fit.bound <= fit.distance <= 1.001 * distances[counts == r].min()


def test_gil_with_a_known_term_a_context_and_a_latent_variable():
    x = ca.SX.sym("x", 3)
    total = ca.SX.sym("total")
    (problem,) = ConvexProblem(
        x,
        x[:2],
        [x[0] - 3],
        equalities=ca.sum1(x) - total,
        known_term=ca.sumsqr(x),
        signed=True,
        context=total,
        observed=[0, 1],
    ).vary([6])
    assert ilcore.solve_gil([2, 1], problem, 1).z == pytest.approx([3, 1, 2], abs=1e-4)
    assert ilcore.solve_mgil([2, 1], problem).marginal_costs == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("solve", [ilcore.solve_ico, ilcore.solve_rico])
def test_without_time_a_verified_first_point_comes_back(solve):
    simulation, _, X = observe("dispatch", 0, 0.1)
    fit = solve(X, simulation.problems, time_limit=0)
    assert fit.status == "time_limit" and fit.verify()


def test_an_anchor_that_shapes_the_fit_is_named():
    x = ca.SX.sym("x")
    basis = [1e8 * x**2, (x - 2) ** 2]
    with pytest.warns(ilcore.PoorFitWarning, match="'phi0'.*alpha=0"):
        ilcore.solve_il([1.0], ConvexProblem(x, basis))
    assert ilcore.solve_il([1.0], ConvexProblem(x, basis, alpha=0)).z == pytest.approx([1])


@pytest.mark.parametrize("seed", [0, 1])
def test_terms_that_are_flat_where_the_region_was_sampled_are_still_fitted(seed):
    rng = np.random.default_rng(seed)
    size = 60
    x = ca.SX.sym("x", size)
    target, organ = (ca.DM(rng.exponential(share / size, (size, size))) @ x for share in (1, 0.5))
    excesses = [60 - target, target - 61, organ - 20]
    dose = ConvexProblem(x, [ca.sumsqr(ca.fmax(0, each)) for each in excesses], lower=0)
    optimum = dose.solve([0.6, 0.3, 0.1])
    X = optimum + 0.1 * optimum.mean() * rng.normal(size=(10, size))
    fit = ilcore.solve_il(X, dose)
    assert fit.distance <= ((X - optimum) ** 2).sum()
    assert fit.theta == pytest.approx([0.6, 0.3, 0.1], abs=0.03)
