"""The power system of the gallery: its reader, its stand-in, and the methods that check the fits."""

import numpy as np
import pandas as pd
import pytest

from ilcore import InputError
from ilcore.experiments import (
    dispatch_error,
    equal_incremental_cost,
    forest_dispatch,
    load_power_system,
    power,
)
from ilcore.io.downloads import DataUnavailable

TWO_UNITS = pd.DataFrame({"quadratic": [1.0, 2.0], "linear": [0.0, 0.0]})


def limits(system):
    lower = system.commitment * system.units["minimum"]
    upper = system.commitment * system.units["capacity"]
    return lower.to_numpy(), upper.to_numpy()


def assert_keeps_limits(system):
    lower, upper = limits(system)
    assert np.allclose(system.generation, system.generation.clip(lower, upper))
    assert (system.units["quadratic"] > 0).all()


def test_marginal_costs_are_equal_until_a_unit_reaches_a_limit():
    outputs = equal_incremental_cost(TWO_UNITS, [30, 90, 100], 0, 50)
    assert np.allclose(outputs, [[20, 10], [50, 40], [50, 50]])


def test_equal_incremental_cost_finds_cvxpys_dispatch():
    cp = pytest.importorskip("cvxpy")
    units = power.simulate_power_system().units
    x = cp.Variable(len(units))
    cost = units["quadratic"].to_numpy() @ x**2 + units["linear"].to_numpy() @ x
    bounds = [x >= units["minimum"].to_numpy(), x <= units["capacity"].to_numpy()]
    cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1500, *bounds]).solve(solver="CLARABEL")
    outputs = equal_incremental_cost(units, 1500, units["minimum"], units["capacity"])
    assert np.allclose(outputs, x.value, atol=1e-2)


def test_an_impossible_demand_and_a_linear_cost_are_refused():
    with pytest.raises(InputError, match="demand of hour 1"):
        equal_incremental_cost(TWO_UNITS, [30, 101], 0, 50)
    with pytest.raises(InputError, match="positive quadratic cost"):
        equal_incremental_cost(TWO_UNITS.assign(quadratic=0.0), 30, 0, 50)


def test_a_cost_curve_goes_through_the_middle_of_each_segment():
    row = {"PMin MW": 40, "PMax MW": 100, "Fuel Price $/MMBTU": 2.0}
    row |= {f"Output_pct_{k}": 0.4 + 0.2 * k for k in range(4)}
    # At 50, 70 and 90 MW, these cost 15, 17 and 19 $/MWh, which is 10 + 0.1 x.
    row |= {"HR_incr_1": 7500, "HR_incr_2": 8500, "HR_incr_3": 9500}
    generators = pd.DataFrame([row | {"Fuel": "NG"}, row | {"Fuel": "Wind"}], ["turbine", "farm"])
    units = power.thermal_units(generators)
    assert list(units.index) == ["turbine"]
    assert np.allclose(units[["quadratic", "linear"]], [[0.05, 10]])


def test_the_error_is_each_hours_share_of_misplaced_output():
    assert dispatch_error([[6, 4], [50, 50]], [[5, 5], [50, 50]]) == pytest.approx(0.1)


def test_a_guess_moves_to_the_nearest_feasible_dispatch():
    guess = np.array([[10.0, 20.0, 5.0]])
    upper = np.array([[50.0, 21.0, 0.0]])
    assert np.allclose(power.nearest_dispatch(guess, [36], 0 * upper, upper), [[15, 21, 0]])


def test_the_forest_predicts_a_feasible_and_close_dispatch():
    system = power.simulate_power_system()
    lower, upper = limits(system)
    outputs = system.generation.to_numpy()
    predicted = forest_dispatch(outputs[:240], outputs.sum(axis=1), lower, upper, trees=5)
    assert np.allclose(predicted.sum(axis=1), outputs[240:].sum(axis=1))
    assert np.allclose(predicted, predicted.clip(lower[240:], upper[240:]))
    assert dispatch_error(predicted, outputs[240:]) < 0.03


def test_without_data_a_stand_in_is_used_and_named(no_data, capsys):
    system = load_power_system()
    assert system.source.startswith("simulated stand-in")
    assert system.source in capsys.readouterr().err
    assert_keeps_limits(system)


def test_no_data_is_fetched_before_its_notice(monkeypatch):
    asked = []

    def refuse(name):
        asked.append(name)
        raise DataUnavailable(name)

    monkeypatch.setattr(power, "find_data", refuse)
    load_power_system()
    assert asked == ["rts_notice"]


def test_rts_gmlc_has_72_thermal_units_a_year_of_load_and_two_weeks_of_dispatch(real_power):
    system = load_power_system()
    assert system.source.startswith("RTS-GMLC")
    assert len(system.load) == 366 * 24
    assert system.generation.shape == (14 * 24, 72)
    assert_keeps_limits(system)
