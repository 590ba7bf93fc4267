"""Errors, split by what the caller does next."""

from collections.abc import Iterable


class IlcoreError(Exception):
    """Root of every error that ilcore raises on purpose."""


class InputError(IlcoreError, ValueError):
    """An argument or a file is wrong: correct it and call again."""


class InfeasibleError(IlcoreError):
    """No point meets the request: relax it. ``conflict`` names constraints that clash."""

    def __init__(self, message: str, conflict: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)


class MixedObservationsWarning(UserWarning):
    """The observations plainly come from more than one decision, so IL does not apply."""


class FarObservationsWarning(UserWarning):
    """The observations are far outside the region for its size, as with a wrong unit."""


class SkewedNoiseWarning(UserWarning):
    """The noise is more skewed than a confidence region allows for, so it may cover too seldom."""


class PoorFitWarning(UserWarning):
    """The form of the objective keeps it from fitting the data, and the message says how."""


class SolverError(IlcoreError):
    """A solver is missing, failed, or gave a point that does not verify."""
