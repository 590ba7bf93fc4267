"""Where the time of one small GIL solve goes."""

import numpy as np
import pandas as pd

import ilcore
from benchmarks.measure import timed
from ilcore.core.engine import make_engine
from ilcore.core.goals import Goal
from ilcore.experiments import Instance, make_instance
from ilcore.linear.engine import LinearEngine
from ilcore.linear.faces.posing import pose


def stages() -> pd.DataFrame:
    """Median microseconds for each stage, under squared loss at n = 10 and m = 20."""
    instances = [make_instance(seed, "IL", 5, 0.2) for seed in range(40)]
    table = {
        f"r = {r}, µs": pd.DataFrame([_one(each, r) for each in instances]).median()
        for r in (1, 5, 10)
    }
    return (1e6 * pd.DataFrame(table)).round().astype(int).rename_axis("stage").reset_index()


def _one(instance: Instance, r: int) -> dict[str, float]:
    problem, seconds = ilcore.LinearProblem(instance.problem.A, instance.problem.b, 0, 10), {}
    goal = Goal(relevant=tuple(np.arange(len(problem.A)).tolist()), count=r, slack=1e-4)
    _, seconds["Find the region's interior"] = timed(lambda: problem.region)
    engine, seconds["Check and summarise the data"] = timed(
        make_engine, instance.X, problem, "l2", None, "faces", None
    )
    assert isinstance(engine, LinearEngine)
    posed, seconds["Pose the search"] = timed(pose, engine.patterns, goal, None)
    _, seconds["Search, compiled"] = timed(lambda: list(iter(posed.advance, False)))
    found, seconds["Confirm by a second solver"] = timed(posed.best)
    _, seconds["Find θ, and verify"] = timed(engine.fit, "GIL", found, goal.relevant, goal.slack)
    return seconds
