"""How far the data bears out an answer."""

from ilcore.core.mixture import smaller_group
from ilcore.inference.confidence import FEWEST_OBSERVATIONS

__all__ = ["FEWEST_OBSERVATIONS", "smaller_group"]
