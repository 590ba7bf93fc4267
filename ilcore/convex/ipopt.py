"""IPOPT's settings, and one way to call it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np

from ilcore.core.engine import Solver, SolverSettings
from ilcore.errors import InputError, SolverError
from ilcore.support.checks import Array, as_count
from ilcore.support.threads import Lock

_DEFAULTS = {
    "sb": "yes",
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 250,
    "mu_strategy": "adaptive",
    # Functions such as x·log(x) are undefined just outside their bounds.
    "bound_relax_factor": 0.0,
}
# A solve may run this many seconds past its deadline before IPOPT is set up with a new limit.
_LATE_SECONDS = 0.25
# Neither a CasADi solver nor the MUMPS inside IPOPT may run in two threads at once.
# MUMPS has a mutex of its own, which a child forked during a solve would find locked for ever.
_ONE_AT_A_TIME = Lock()
_ONE_AT_A_TIME.hold_while_forking()


@dataclass(frozen=True)
class Ipopt(SolverSettings):
    """Pass as ``solver=`` to set the number of starts, their seed, IPOPT's log and its options.

    With ``verbose`` or ``options``, every forward problem goes to IPOPT, even a small one.
    """

    starts: int = 8
    seed: int = 0
    verbose: bool = False
    options: Mapping[str, float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        as_count(self.starts, "starts", 1)
        as_count(self.seed, "seed")


def as_settings(solver: Solver) -> Ipopt:
    """The settings that a ``solver`` argument stands for."""
    if isinstance(solver, Ipopt):
        return solver
    if solver not in ("auto", "ipopt"):
        raise InputError(
            f"This model needs solver='auto', 'ipopt' or ilcore.Ipopt(), not {solver!r}."
        )
    return Ipopt()


class Answer(NamedTuple):
    """Where IPOPT stopped, and why. It does not raise when it fails."""

    x: Array
    value: float
    duals: Array
    status: str
    bound_duals: Array | None = None

    @property
    def solved(self) -> bool:
        """Whether IPOPT claims a local optimum."""
        claimed = self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        return claimed and bool(np.isfinite(self.x).all())


class Program:
    """A nonlinear program, built once and solved with different bounds and parameters.

    ``nlp`` is as CasADi takes it, and may also hold the function ``hess_lag``.
    """

    def __init__(self, nlp: dict[str, ca.SX], settings: Ipopt, **tuning: float | str) -> None:
        ipopt = _DEFAULTS | {"print_level": 5 * settings.verbose} | tuning | dict(settings.options)
        quiet = {"print_time": False, "show_eval_warnings": settings.verbose, "calc_lam_p": False}
        # Fixed variables can make equalities outnumber the free ones, which CasADi warns of.
        quiet["inputs_check"] = False
        nlp = dict(nlp)
        if "hess_lag" in nlp:
            quiet["hess_lag"] = nlp.pop("hess_lag")
        self._options, self._quiet = ipopt, quiet
        self._limited: tuple[float, ca.Function] | None = None
        try:
            with _ONE_AT_A_TIME:
                self._solver = ca.nlpsol("program", "ipopt", nlp, {"ipopt": ipopt, **quiet})
        except RuntimeError as error:
            raise SolverError(f"IPOPT could not be set up: {str(error).splitlines()[-1]}") from None

    def __call__(self, deadline: float = math.inf, **arguments: Array | float) -> Answer:
        while not _ONE_AT_A_TIME.acquire():
            if time.monotonic() > deadline:
                return self._unstarted()
        try:
            seconds = deadline - time.monotonic()
            solver = self._solver if math.isinf(seconds) else self._within(seconds)
            result = solver(**arguments)
            status = solver.stats()["return_status"]
        finally:
            _ONE_AT_A_TIME.release()
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi hands Ctrl-C to IPOPT as an exception
        x, duals, bound_duals = (result[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        return Answer(x, float(result["f"]), duals, status, bound_duals)

    def _unstarted(self) -> Answer:
        """The answer when other threads' solves took all the time."""
        x = np.zeros(self._solver.numel_out("x"))
        duals = np.zeros(self._solver.numel_out("lam_g"))
        return Answer(x, math.inf, duals, "Maximum_WallTime_Exceeded", x.copy())

    def _within(self, seconds: float) -> ca.Function:
        """IPOPT's limit is fixed at set-up, so set it up again, from the same derivatives."""
        own_limit = float(str(self._options.get("max_wall_time", math.inf)))
        seconds = min(max(seconds, 1e-3), own_limit)
        if self._limited is None or not 0 <= self._limited[0] - seconds <= _LATE_SECONDS:
            ipopt = self._options | {"max_wall_time": seconds}
            options = {"ipopt": ipopt, "cache": self._solver.cache(), **self._quiet}
            self._limited = seconds, ca.nlpsol("program", "ipopt", self._solver.oracle(), options)
        return self._limited[1]
