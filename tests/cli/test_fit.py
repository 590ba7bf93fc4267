"""``ilcore fit`` as a user runs it."""

import json
import re
import subprocess
import sys

import pytest

import ilcore
from ilcore.support.files import DATA

WORKSHOP = DATA / "examples" / "workshop.lp", DATA / "examples" / "workshop.csv"


def test_the_command_agrees_with_the_library(ilcore_cli, tmp_path):
    problem = ilcore.read_problem(WORKSHOP[0])
    X = ilcore.read_observations(WORKSHOP[1], problem)
    fit = ilcore.solve_gil(X, problem, 2, ["wood", "labour", "seating"], ["seating"], loss="l1")
    goals = [
        "--relevant",
        "wood,labour",
        "--relevant",
        "seating",
        "--prefer",
        "seating",
        "--loss",
        "l1",
    ]
    done = ilcore_cli(
        "fit", *WORKSHOP, "--model", "gil", "-r", 2, *goals, "--json", "--save", "fit.json"
    )
    answer = json.loads(done.stdout)
    assert answer["z"] == pytest.approx(dict(zip(problem.variable_names, fit.z)))
    assert (answer["binding"], answer["dimension"]) == (list(fit.binding_names), 1)
    assert (
        ilcore.load(tmp_path / "fit.json").distance
        == answer["distance"]
        == pytest.approx(fit.distance)
    )

    (tmp_path / "two.csv").write_text("tables,chairs,shelves\n" + "20,0,0\n0,25,0\n" * 6)
    done = ilcore_cli("fit", WORKSHOP[0], "two.csv", "--model", "mgil", "--confidence", 0.9)
    assert "MGIL path" in done.stdout and "90% confidence" in done.stdout
    assert done.stderr.startswith("warning: The observations form separate groups")
    for arguments, message in [
        (["-r", 2], "takes no 'r'"),
        (["--model", "gil"], "needs r"),
        (["--model", "gil", "-r", 4], "exactly r"),
    ]:
        done = ilcore_cli("fit", *WORKSHOP, *arguments)
        assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_confidence_gives_each_costs_range(ilcore_cli):
    problem = ilcore.read_problem(WORKSHOP[0])
    region = ilcore.uncertainty(
        ilcore.read_observations(WORKSHOP[1], problem), problem, resamples=0
    )
    answer = json.loads(ilcore_cli("fit", *WORKSHOP, "--confidence", 0.95, "--json").stdout)
    assert answer["confidence"]["theta_lower"] == pytest.approx(
        region.theta_ranges["min"].to_dict()
    )
    assert answer["confidence"]["theta_upper"] == pytest.approx(
        region.theta_ranges["max"].to_dict()
    )
    assert answer["noise"]["verdict"] == region.fit.evidence.verdict
    assert "theta min" in ilcore_cli("fit", *WORKSHOP, "--confidence", 0.95).stdout


def test_a_small_fit_loads_no_library_that_it_does_not_need():
    command = [sys.executable, "-X", "importtime", "-m", "ilcore", "fit", *WORKSHOP]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not re.search(
        r" numba| pyomo| matplotlib|scipy\.(optimize|sparse|special|stats|linalg)", loaded
    )
