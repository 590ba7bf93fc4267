"""What ``learn`` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ilcore.core.observations import Observations, as_matrix
from ilcore.core.summaries import Summarised, drawn, shortened, shown_vector
from ilcore.errors import InputError
from ilcore.learning.agreement import Agreement, agreement
from ilcore.learning.curvature import lies_between_vertices
from ilcore.learning.objectives import HistorySet
from ilcore.learning.saving import write_model
from ilcore.learning.situations import (
    Features,
    Problems,
    Situations,
    as_situations,
    relative_errors,
)
from ilcore.support.checks import Array, Mask, Record, as_count, as_number
from ilcore.support.files import FileName

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PAIRED = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnedModel(Summarised):
    """Costs ``theta`` learned from the decisions ``X``, and every objective that explains those.

    For each past situation, ``fitted`` is the decision that θ leads to, ``held_out`` the one predicted
    without it, and ``repeated`` the one taken in the most similar other situation. ``outliers`` are
    the rows that were set aside. If ``is_exact``, θ makes all the others optimal. ``status`` is
    "finished" or "time_limit"; rows not reached in time are NaN.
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

    @property
    def held_out_error(self) -> float:
        """The mean relative ℓ1 error on past decisions, each predicted without it."""
        return self._mean_error(self.held_out)

    @property
    def baseline_error(self) -> float:
        """The same for repeating the decision of the nearest other situation."""
        return self._mean_error(self.repeated)

    def predict(self, problems: Problems, features: Features = None) -> Array:
        """The best decision under ``theta``: a row for each problem."""
        new = self._new_situations(problems, features)
        return np.array([new.decide(k, self.theta) for k in range(len(new))])

    def score(self, X: Observations, problems: Problems, features: Features = None) -> float:
        """The mean of ‖predicted − observed‖₁ / ‖observed‖₁. Lower is better, and 0 is exact."""
        observed = as_matrix(X, self.situations.variables, "score")
        new = self._new_situations(problems, features, len(observed))
        if len(new) != len(observed):
            raise InputError(f"There are {len(observed)} decisions, but {len(new)} situations.")
        predicted = np.array([new.decide(k, self.theta) for k in range(len(new))])
        return float(relative_errors(predicted, observed).mean())

    def agreement(self, problems: Problems, features: Features = None) -> list[Agreement]:
        """For each problem, the prediction, and whether every objective in the set leads to it."""
        new = self._new_situations(problems, features)
        return [agreement(self.parameter_set, new, k, self.theta) for k in range(len(new))]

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
        """One row per cost: θ, and its bounds over the parameter set."""
        table = self.parameter_set.ranges().rename_axis("cost")
        table.insert(0, "theta", self.theta)
        return table

    def to_dict(self, level: float = 0.9) -> Record:
        """As JSON values, by name. A number that is unknown or infinite is None."""

        def plain(value: float) -> float | None:
            return value if math.isfinite(value) else None

        table, worst = self.to_frame(), self.worst().reset_index()
        costs = {key: {name: plain(v) for name, v in table[key].items()} for key in table}
        return {
            "status": self.status,
            "observations": len(self.X),
            "theta": costs["theta"],
            "theta_lower": costs["min"],
            "theta_upper": costs["max"],
            "dimension": self.parameter_set.dimension,
            "indistinct": self._pairs(),
            "exact": self.is_exact,
            "held_out_error": plain(self.held_out_error),
            "baseline_error": plain(self.baseline_error),
            "error_bound": {"level": level, "error": plain(self.error_bound(level))},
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
        return as_situations(problems, features, count, self.situations)

    def _history(self) -> str:
        if lies_between_vertices(self.situations, self.X, self.fitted):
            return "not explained by linear costs: most decisions lie between vertices"
        return "explained exactly" if self.is_exact else "explained within its noise"

    def _mean_error(self, predicted: Array) -> float:
        errors = relative_errors(predicted, self.X)[~np.isnan(self.held_out).any(axis=1)]
        return float(errors.mean()) if len(errors) else math.nan

    def _pairs(self) -> list[tuple[str, str]] | None:
        return self.parameter_set.indistinct() if len(self.theta) <= _MOST_PAIRED else None

    def _title(self) -> str:
        cut = ", cut short by the time limit" if self.status == "time_limit" else ""
        return f"Costs learned from {len(self.X):,} situation(s){cut}"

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
            "parameter set": f"dimension {self.parameter_set.dimension}, "
            f"with {len(self.parameter_set.unseen)} direction(s) that the history leaves free",
        }
        if pairs := self._pairs():
            facts["can't be ordered"] = shortened([f"{a} and {b}" for a, b in pairs], 4)
        if self.outliers:
            facts["set aside"] = shortened([self.situations.label(k) for k in self.outliers])
        return facts
