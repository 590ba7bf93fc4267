"""What ``learn`` returns."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ilcore.core.observations import Missing, Observations
from ilcore.core.summaries import Summarised, drawn, shortened, shown_vector
from ilcore.errors import InputError, PoorFitWarning
from ilcore.learning.agreement import Agreement, agreement
from ilcore.learning.complete_rows import as_decisions, complete_rows
from ilcore.learning.curvature import LINEAR_COSTS_FAIL, lies_between_vertices
from ilcore.learning.given_sides import require_given_sides
from ilcore.learning.objectives import HistorySet
from ilcore.learning.saving import SUMMARY_SECONDS, write_model
from ilcore.learning.situations import (
    Features,
    Problems,
    Situations,
    as_situations,
    relative_errors,
)
from ilcore.learning.violations import Violation, describe, violations
from ilcore.support.checks import Array, Mask, Record, as_count, as_number, warn
from ilcore.support.clock import OutOfTime, until
from ilcore.support.files import FileName
from ilcore.support.threads import cached_property

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PAIRED = 40
# The baseline wins if its error is smaller by more than a summary's last digit.
_LEAST_LEAD = 0.001


def summary_limit(deadline: float) -> float:
    """The seconds that a summary may take, for a fit with this deadline that ends now."""
    return max(deadline - time.monotonic(), SUMMARY_SECONDS)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnedModel(Summarised):
    """Costs ``theta`` learned from the decisions ``X``, and every objective that explains those.

    For each past situation, ``fitted`` is the decision that θ leads to, ``held_out`` the one predicted
    without it, and ``repeated`` the one taken in the most similar other situation. ``outliers`` are
    the rows that were set aside. If ``is_exact``, θ makes all the others optimal. ``status`` is
    "finished" or "time_limit"; rows not reached in time are NaN. ``incomplete`` counts the rows that
    were left out for an empty cell. A summary leaves out what takes it over ``summary_seconds``.
    """

    theta: Array
    parameter_set: HistorySet
    situations: Situations
    X: Array
    fitted: Array
    held_out: Array
    repeated: Array
    outliers: tuple[int, ...]
    is_exact: bool
    status: str
    seconds: float
    incomplete: int = 0
    summary_seconds: float = math.inf

    @property
    def held_out_error(self) -> float:
        """The mean relative ℓ1 error on past decisions, each predicted without it."""
        return self._mean_error(self.held_out)

    @property
    def baseline_error(self) -> float:
        """The same for repeating the decision of the nearest other situation."""
        return self._mean_error(self.repeated)

    @property
    def baseline_wins(self) -> bool:
        """Whether repeating the nearest past decision predicts better than the costs do."""
        return self.baseline_error + _LEAST_LEAD < self.held_out_error

    @property
    def broken(self) -> dict[str, tuple[int, ...]]:
        """The constraints that noise does not explain the breaking of, each with the rows that do."""
        return {each.constraint: each.rows for each in self._violations}

    def predict(self, problems: Problems, features: Features = None) -> Array:
        """The best decision under ``theta``: a row for each problem."""
        new = self._new_situations(problems, features)
        return np.array([new.decide(k, self.theta) for k in range(len(new))])

    def score(
        self,
        X: Observations,
        problems: Problems,
        features: Features = None,
        *,
        missing: Missing = None,
    ) -> float:
        """The mean of ‖predicted − observed‖₁ / ‖observed‖₁. Lower is better, and 0 is exact.

        ``missing`` is as in :func:`learn`.
        """
        observed = as_decisions(X, self.situations.variables, missing, "score")
        new = self._new_situations(problems, features, len(observed))
        observed, new = complete_rows(observed, new)
        predicted = np.array([new.decide(k, self.theta) for k in range(len(new))])
        return float(relative_errors(predicted, observed).mean())

    def agreement(self, problems: Problems, features: Features = None) -> list[Agreement]:
        """For each problem, the prediction, and whether every objective in the set leads to it."""
        new = self._new_situations(problems, features)
        objectives = self.parameter_set.working_copy()
        return [agreement(objectives, new, k, self.theta) for k in range(len(new))]

    def agrees(self, problems: Problems, features: Features = None) -> Mask:
        """For each problem, whether no objective in the set was found to decide otherwise."""
        return np.array([each.verdict != "disputed" for each in self.agreement(problems, features)])

    def error_bound(self, level: float = 0.9) -> float:
        """A relative ℓ1 error that the next prediction stays within, with about this probability.

        It is the conformal quantile of the held-out errors, and holds if the next situation is drawn
        as the past ones were. It is infinite if there are fewer than level / (1 − level) of them.
        """
        if not 0 < as_number(level, "level", 0, 1) < 1:
            raise InputError("level must be strictly between 0 and 1, such as 0.9.")
        errors = relative_errors(self.held_out, self.X)
        errors = np.sort(errors[~np.isnan(errors)])
        rank = math.ceil(level * (len(errors) + 1) - 1e-9)
        return float(errors[rank - 1]) if rank <= len(errors) else math.inf

    def worst(self, count: int = 5) -> "pd.DataFrame":
        """The past decisions that θ fits worst, each with the variable that it misses most."""
        import pandas as pd

        rows, j = np.arange(len(self.X)), np.nan_to_num(np.abs(self.fitted - self.X)).argmax(axis=1)
        columns = {
            "error": relative_errors(self.fitted, self.X),
            "variable": np.array(self.situations.variables)[j],
            "observed": self.X[rows, j],
            "fitted": self.fitted[rows, j],
            "outlier": np.isin(rows, self.outliers),
        }
        if self.situations.labels:
            columns["where"] = np.array(self.situations.labels)
        table = pd.DataFrame(columns).rename_axis("row")
        return table[table["error"] > 1e-7].nlargest(as_count(count, "count"), "error")

    def to_frame(self) -> "pd.DataFrame":
        """One row per cost: θ, and its bounds over the parameter set, or NaN if out of time."""
        table = self._ranges().rename_axis("cost")
        table.insert(0, "theta", self.theta)
        return table

    def to_dict(self, level: float = 0.9) -> Record:
        """As JSON values, by name. A number that is unknown or infinite is None."""

        def plain(value: float) -> float | None:
            return value if math.isfinite(value) else None

        table, worst = self.to_frame(), self.worst().reset_index()
        dimension = None
        pairs = None
        with self._summary_clock():
            dimension = self._dimensions()[0]
            pairs = self._pairs()
        costs = {key: {name: plain(v) for name, v in table[key].items()} for key in table}
        return {
            "status": self.status,
            "observations": len(self.X),
            "theta": costs["theta"],
            "theta_lower": costs["min"],
            "theta_upper": costs["max"],
            "dimension": dimension,
            "indistinct": pairs,
            "exact": self.is_exact,
            "held_out_error": plain(self.held_out_error),
            "baseline_error": plain(self.baseline_error),
            "error_bound": {"level": level, "error": plain(self.error_bound(level))},
            "baseline_wins": self.baseline_wins,
            "broken": {name: list(rows) for name, rows in self.broken.items()},
            "incomplete": self.incomplete,
            "outliers": list(self.outliers),
            "worst": worst.to_dict("records"),
        }

    def plot(self) -> "Figure":
        """Held-out predictions against what was observed."""
        return drawn("plot_predictions", self)

    def save(self, path: FileName) -> None:
        """Write it as JSON with its history, for :func:`ilcore.load`."""
        write_model(vars(self), path)

    def _new_situations(self, problems: Problems, features: Features, count: int = 1) -> Situations:
        new = as_situations(problems, features, count, self.situations)
        require_given_sides(self.situations.problems, new.problems)
        return new

    def warn_of_poor_fit(self) -> None:
        """Raise a PoorFitWarning if no costs of this form can lead to the history."""
        if self._breaks_model():
            warn(
                f"{describe(self._violations, self.situations)}, by more than noise would. If its "
                "limit changed from one decision to the next, the history needs a column for it.",
                PoorFitWarning,
            )
        elif self._lies_between_vertices:
            warn(LINEAR_COSTS_FAIL, PoorFitWarning)

    @cached_property
    def _lies_between_vertices(self) -> bool:
        return lies_between_vertices(self.situations, self.X, self.fitted)

    @cached_property
    def _violations(self) -> list[Violation]:
        found = violations(self.situations, self.X)
        if self.is_exact:
            # There is no noise to blame.
            return found
        # Noise breaks a constraint half the time at most, which matters once the costs fail.
        most = len(self.X) / 2 if self.baseline_wins else len(self.X)
        return [each for each in found if each.is_systematic or len(each.rows) > most]

    def _breaks_model(self) -> bool:
        return any(each.is_systematic for each in self._violations)

    def _history(self) -> str:
        if self._breaks_model():
            return "not explained: the decisions break the model's constraints"
        if self._lies_between_vertices:
            return "not explained by linear costs: most decisions lie between vertices"
        if self.is_exact:
            but = ", but for the rows that break a constraint" if self._violations else ""
            return f"explained exactly{but}"
        if self.baseline_wins:
            return "not explained: the costs predict it worse than the baseline does"
        if np.isnan(self.held_out).all() and self.status == "time_limit":
            return "not checked in time"
        return "explained within its noise"

    @contextmanager
    def _summary_clock(self) -> Iterator[None]:
        """The rest of the block is skipped once the summary's time is up."""
        with suppress(OutOfTime), until(time.monotonic() + self.summary_seconds, overtime=0):
            yield

    def _ranges(self) -> "pd.DataFrame":
        import pandas as pd

        ends = np.full((len(self.theta), 2), np.nan)
        with self._summary_clock():
            for j, row in enumerate(self.parameter_set.each_range()):
                ends[j] = row
        return pd.DataFrame(ends, list(self.situations.names), ["min", "max"])

    def _dimensions(self) -> tuple[int, int]:
        """That of the parameter set, and of the directions that the history leaves free."""
        return self.parameter_set.dimension, len(self.parameter_set.unseen)

    def _mean_error(self, predicted: Array) -> float:
        errors = relative_errors(predicted, self.X)[~np.isnan(self.held_out).any(axis=1)]
        return float(errors.mean()) if len(errors) else math.nan

    def _pairs(self) -> list[tuple[str, str]] | None:
        return self.parameter_set.indistinct() if len(self.theta) <= _MOST_PAIRED else None

    def _title(self) -> str:
        cut = ", cut short by the time limit" if self.status == "time_limit" else ""
        return f"Costs learned from {len(self.X):,} situation(s){cut}"

    def _brief_facts(self) -> dict[str, str]:
        return {"θ": shown_vector(self.theta)} | super()._brief_facts()

    def _facts(self) -> dict[str, str]:
        error, bound = self.held_out_error, self.error_bound()
        facts = {
            "θ": shown_vector(self.theta),
            "history": self._history(),
            "held-out error": "not measured"
            if math.isnan(error)
            else f"{error:.1%}; repeating the nearest past decision has {self.baseline_error:.1%}",
            "error bound": f"{bound:.1%} for 9 predictions in 10"
            if math.isfinite(bound)
            else "too few decisions for one",
            "parameter set": "not measured in time",
        }
        if self.baseline_wins:
            facts["held-out error"] += ", so the baseline wins"
        with self._summary_clock():
            dimension, free = self._dimensions()
            facts["parameter set"] = (
                f"dimension {dimension}, with {free} direction(s) that the history leaves free"
            )
            pairs = self._pairs()
            if pairs:
                facts["can't be ordered"] = shortened([f"{a} and {b}" for a, b in pairs], 4)
        if self._violations:
            facts["broken"] = describe(self._violations, self.situations)
        if self.incomplete:
            facts["left out"] = f"{self.incomplete:,} row(s) with an empty cell"
        if self.outliers:
            facts["set aside"] = shortened([self.situations.label(k) for k in self.outliers])
        return facts
