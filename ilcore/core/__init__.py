"""What every kind of problem shares. These names are all that a new kind needs."""

from ilcore.core.engine import Engine
from ilcore.core.goals import Found, Goal
from ilcore.core.parameter_set import SignedSet
from ilcore.core.problem import Multipliers, Problem, Residuals

__all__ = ["Engine", "Found", "Goal", "Multipliers", "Problem", "Residuals", "SignedSet"]
