"""``learn``: from a history to a model, and that model's error on decisions that it has not seen."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress

import numpy as np
from tqdm import tqdm

from ilcore.core.observations import Missing, Observations
from ilcore.core.problem import Problem
from ilcore.errors import InfeasibleError, InputError
from ilcore.learning.belief import Belief, Judge
from ilcore.learning.choices import Choices
from ilcore.learning.complete_rows import as_decisions, complete_rows
from ilcore.learning.knowledge import Knowledge, Known, as_knowledge
from ilcore.learning.model import LearnedModel, summary_limit
from ilcore.learning.objectives import HistorySet
from ilcore.learning.situations import Features, Problems, Situations, as_situations
from ilcore.linear.problem import LinearProblem
from ilcore.support.checks import Array, Vector, as_count, as_vector
from ilcore.support.clock import OVERTIME, OutOfTime, start_clock, time_limited, until

_FOLDS, _SAMPLED_ROUNDS, _MOST_ROUNDS, _SHARED_POINTS = 10, 4, 40, 300
# Fitting the noise takes up to about this many times as long as weighing under a guess of it.
_THOROUGH_COST = 15
# Weighing m comparisons of p costs takes about m·p² times this many seconds, as measured on one core.
_WEIGHING_RATE = 1e-9
# The first weighing cannot be stopped, so reading ends once it would take this share of the time left.
_FIRST_WEIGHING_SHARE = 0.3
# The rest of a time limit is for replaying the history, and for the folds.
_FIT_SHARE = 0.7


@time_limited
def learn(
    X: Observations,
    problems: Problems,
    features: Features = None,
    known: Known = None,
    prior: Vector | None = None,
    *,
    quadratic: bool = False,
    time_limit: float | None = None,
    progress: bool = True,
    seed: int = 0,
    missing: Missing = None,
) -> LearnedModel:
    r"""The costs behind decisions that were taken in changing situations.

    Decision k is taken to be :math:`\operatorname{argmin}_{x \in P_k} (F_k \theta + \varepsilon_k)^\top x`, seen with
    noise. Each is compared with the decisions beside it, and θ is the centre of the objectives that
    those comparisons support. Both kinds of noise are estimated from the data.

    For convex problems, θ is instead the weights whose optima are nearest to the decisions in squared
    distance, and the parameter set is a 95% confidence set.

    Parameters
    ----------
    X
        K×n past decisions: an array, or a DataFrame matched by column name.
    problems
        A problem for each decision, as from :meth:`LinearProblem.vary`, or one for all. They are
        all linear, when variables may be integer, or all convex.
    features
        An n×p matrix F, or one for each decision: the costs are ``F @ θ``. A DataFrame names θ.
    known
        Entries of θ by name: a number, a pair of bounds with None for none, or "+" or "-".
    prior
        Today's θ. The answer is then the smallest change to it that explains the history.
    quadratic
        Whether each variable of a linear problem costs a·x² + b·x. θ is then every a, named ``x^2``,
        and then every b. Like convex problems, this takes no ``features`` or ``prior``.
    time_limit
        Seconds. A model that was cut short has ``status == "time_limit"``.
    progress
        Whether a stage that takes over two seconds shows a bar.
    seed
        Of the objectives that are tried against integer decisions, and of the folds.
    missing
        "skip" leaves out each decision with an empty cell, with its problem and features, and warns
        of how many. "zero" reads empty cells and absent columns as 0.

    Examples
    --------
    >>> from ilcore import LinearProblem
    >>> suppliers = LinearProblem([[1, 1, 1]], [0], 0, 50, constraint_names=["demand"])
    >>> past = suppliers.vary({"demand": [30, 40, 15], "x0.upper": [20, 25, 30]})
    >>> model = learn([[20, 10, 0], [25, 15, 0], [15, 0, 0]], past)
    >>> model.predict(suppliers.vary({"demand": [35], "x0.upper": [22]})).tolist()
    [[22.0, 13.0, 0.0]]

    References
    ----------
    The estimate is the Bayes point of Herbrich, Graepel and Campbell (JMLR, 2001). The centre of the
    consistent objectives was brought to inverse optimization by Zattoni Scroccaro, Atasoy and
    Mohajerin Esfahani (Operations Research, 2024).
    """
    if isinstance(problems, Iterable) and not isinstance(problems, list | tuple):
        problems = list(problems)
    first = problems[0] if isinstance(problems, list | tuple) and problems else problems
    if isinstance(first, Problem):
        first.require_small("learn")
    is_convex = isinstance(first, Problem) and not isinstance(first, LinearProblem)
    if quadratic and is_convex:
        raise InputError("quadratic=True is for linear problems. A convex one has its own basis.")
    if quadratic or is_convex:
        if prior is not None:
            raise InputError("prior is for linear costs. With convex ones, give known instead.")
        from ilcore.learning.convex_fitting import learn_convex

        seed = as_count(seed, "seed")
        return learn_convex(X, problems, features, known, time_limit, progress, seed, missing)

    started, deadline = start_clock(time_limit)
    situations = as_situations(problems, features)
    data = as_decisions(X, situations.variables, missing, "learn")
    if isinstance(problems, LinearProblem) and len(situations) == 1:
        situations.problems *= len(data)
    count = len(data)
    data, situations = complete_rows(data, situations)
    names = situations.names
    knowledge = as_knowledge(known, names, situations.problems[0].theta == "nonnegative")
    today = None if prior is None else as_vector(prior, len(names), "prior", names).copy()
    if today is not None and not today.any():
        raise InputError("prior is all zeros, which is no objective.")
    study = _Study(data, situations, knowledge, today, deadline, progress)
    model = study.run(np.random.default_rng(as_count(seed, "seed")), started, count - len(data))
    model.warn_of_poor_fit()
    return model


class _Study:
    """The stages of one call. Each gives up what is left of it once its share of the time is gone."""

    def __init__(
        self,
        X: Array,
        situations: Situations,
        knowledge: Knowledge,
        prior: Array | None,
        deadline: float,
        progress: bool,
    ) -> None:
        self.situations, self.knowledge, self.prior = situations, knowledge, prior
        self.choices, self.deadline, self.progress = Choices(X, situations), deadline, progress
        self.status = "finished"
        self._weighing_seconds = 0.0
        now = time.monotonic()
        self._fit_ends = now + _FIT_SHARE * (deadline - now)
        self.flat, self.level = situations.constant_objectives(), situations.lines()

    def run(self, rng: np.random.Generator, started: float, incomplete: int = 0) -> LearnedModel:
        """Read the history, fit it, and test the fit."""
        choices, count = self.choices, len(self.situations)
        self._read(rng)
        judge, belief = self._fit(rng)
        objectives = self._objectives(judge, belief)
        theta = self._last_estimate(judge, belief, objectives)
        fitted, held_out = np.full((2, *choices.X.shape), np.nan)
        with self._stage():
            for k in self._each(range(count), "Replaying the history", 0.5):
                fitted[k] = self.situations.decide(k, theta)
            self._hold_out(judge, belief, rng.permutation(count) % _FOLDS, held_out)
        is_used = np.isin(range(count), belief.comparisons.situation)
        had_choice = np.array([len(moves) > 0 for moves in choices.moves])
        if np.isnan(fitted).any():
            self.status = "time_limit"
        return LearnedModel(
            theta=theta,
            parameter_set=objectives,
            situations=self.situations,
            X=choices.X,
            fitted=fitted,
            held_out=held_out,
            repeated=self.situations.baseline(choices.X, held_out, self.status == "time_limit"),
            outliers=tuple(np.flatnonzero(choices.read & ~is_used & had_choice).tolist()),
            is_exact=belief.exact,
            status=self.status,
            seconds=time.monotonic() - started,
            incomplete=incomplete,
            summary_seconds=summary_limit(self.deadline),
        )

    @contextmanager
    def _stage(self, overtime: float = 0.0) -> Iterator[None]:
        """Work that there is an answer without, and that therefore ends at the deadline."""
        try:
            with until(self.deadline, overtime):
                yield
        except OutOfTime:
            self.status = "time_limit"

    def _read(self, rng: np.random.Generator) -> None:
        choices = self.choices
        is_limited = np.isfinite([self.knowledge.lower, self.knowledge.upper]).any()
        weighing = 0.0
        for k in self._each(rng.permutation(len(choices.X)).tolist(), "Reading decisions", 0.3):
            if weighing and weighing > _FIRST_WEIGHING_SHARE * (self.deadline - time.monotonic()):
                self.status = "time_limit"
                break
            # Only the first may run into overtime, and end the call if it does not finish.
            with self._stage() if choices.read.any() else nullcontext():
                choices.read_situation(k)
            weighing += _WEIGHING_RATE * len(choices.moves[k]) * len(self.situations.names) ** 2
            if is_limited:
                self._require_bounded(k)

    def _last_estimate(self, judge: Judge, belief: Belief, objectives: HistorySet) -> Array:
        with self._stage(OVERTIME):
            return self._estimate(judge, belief)
        # There is no time to look for further rivals to the prior, so the listed ones must do.
        listed = HistorySet(objectives.rows, self.knowledge, self.flat, self.situations, {})
        assert self.prior is not None
        return listed.nearest(self.prior)

    def _require_bounded(self, k: int) -> None:
        """Refuse a situation with an endless edge along which every allowed θ gains."""
        lower, upper = self.knowledge.lower, self.knowledge.upper
        for row in self.choices.endless:
            if row[row > 0] @ upper[row > 0] + row[row < 0] @ lower[row < 0] < -1e-12:
                raise InfeasibleError(
                    f"The situation in {self.situations.label(k)} is unbounded under the known costs."
                )

    def _each(self, items: Sequence[int], stage: str, share: float) -> Iterator[int]:
        now = time.monotonic()
        stop = now + share * (self.deadline - now)
        for done, item in enumerate(
            tqdm(items, stage, delay=2, leave=False, disable=not self.progress)
        ):
            if done and time.monotonic() > stop:
                self.status = "time_limit"
                return
            self.choices.stop = stop
            yield item
        if time.monotonic() >= stop:
            self.status = "time_limit"

    def _weigh(self, thorough: bool = False) -> tuple[Judge, Belief]:
        started = time.monotonic()
        choices = self.choices
        comparisons = choices.comparisons()
        if self.situations.features is None or not len(comparisons.rows):
            sizes = np.resize(1 / choices.units, len(self.situations.names))
        else:
            sizes = np.sqrt((comparisons.rows**2).mean(axis=0))
            sizes = 1 / np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max())
        basis = self.knowledge.basis(sizes, self.situations.features is None, self.level)
        if not np.abs(basis[:, :-1]).max(initial=0) > 1e-9 * sizes.max():
            raise InputError("Every objective that is allowed is unbounded in these situations.")
        judge = Judge(self.knowledge, basis, choices.endless)
        with until(np.inf):
            belief = judge.weigh(comparisons, thorough, self._fit_ends)
        self._weighing_seconds = time.monotonic() - started
        return judge, belief

    def _fit(self, rng: np.random.Generator) -> tuple[Judge, Belief]:
        """Try likely objectives against the decisions, until none finds a new rival."""
        choices, (judge, belief) = self.choices, self._weigh()
        for turn in self._each(range(_MOST_ROUNDS), "Fitting", 0.5):
            is_open = choices.read & (~choices.complete | (choices.residuals() > 1e-7))
            is_new = False
            try:
                theta = judge.centre(belief)[:-1]
                if turn < _SAMPLED_ROUNDS:
                    self._share(theta, rng)
                for k in self._each(np.flatnonzero(is_open).tolist(), "Finding rivals", 0.3):
                    tried = judge.sample(belief, rng) if turn < _SAMPLED_ROUNDS else theta
                    is_new |= choices.challenge(k, tried)
            except OutOfTime:
                self.status = "time_limit"
                if not len(belief.comparisons.rows):
                    judge, belief = self._weigh()
                break
            if is_open.any():
                if len(belief.comparisons.rows) and not self._has_time(1, self._fit_ends):
                    break
                judge, belief = self._weigh()
            is_enough = turn > _SAMPLED_ROUNDS and not belief.exact and not len(choices.endless)
            if not is_open.any() or is_enough or (turn >= _SAMPLED_ROUNDS and not is_new):
                break
        if not len(belief.comparisons.rows):
            if self.status == "time_limit":
                raise OutOfTime
            raise InputError(
                "No situation left any choice, so the history says nothing of the costs."
            )
        if belief.exact:
            return judge, belief
        noise, read = choices.noise(), np.flatnonzero(choices.read).tolist()
        with self._stage():
            for _ in range(2 if noise else 0):
                if not self._has_time(2, self._fit_ends):
                    break
                theta = judge.centre(belief)[:-1]
                for k in self._each(read, "Reading decisions again", 0.2):
                    choices.recentre(k, theta, noise)
                judge, belief = self._weigh()
        if self.status == "time_limit" or not self._has_time(_THOROUGH_COST, self.deadline):
            return judge, belief
        return self._weigh(thorough=True)

    def _has_time(self, weighings: float, end: float) -> bool:
        """Whether so many more fit in. One cannot be stopped, so the last one's time is the guide."""
        has_time = time.monotonic() + weighings * self._weighing_seconds < end
        if not has_time:
            self.status = "time_limit"
        return has_time

    def _share(self, theta: Array, rng: np.random.Generator) -> None:
        """An integer decision that was open in one situation often is in another, at no solve."""
        choices = self.choices
        is_whole = [problem.integer.all() for problem in self.situations.problems]
        wanting = np.flatnonzero(choices.read & ~choices.complete & is_whole).tolist()
        if wanting:
            seen = [
                choices.vertices[k] + choices.moves[k]
                for k in rng.permutation(wanting)[:_SHARED_POINTS]
            ]
            points = np.unique(np.vstack([choices.vertices[wanting], *seen]).round(), axis=0)
            for k in self._each(wanting, "Sharing rivals", 0.1):
                choices.share(k, points[: 10 * _SHARED_POINTS], theta, 10)

    def _estimate(self, judge: Judge, belief: Belief) -> Array:
        if self.prior is not None:
            return self._objectives(judge, belief).nearest(self.prior)
        known_alone = HistorySet(self.level, self.knowledge, self.flat, self.situations, {})
        return known_alone.normalised(judge.centre(belief))

    def _objectives(self, judge: Judge, belief: Belief) -> HistorySet:
        choices = self.choices
        rows = np.vstack([judge.sure_rows(belief), choices.endless, self.level, -self.level])
        used = np.unique(belief.comparisons.situation if belief.exact else [])
        unlisted = {k: choices.vertices[k] for k in used.tolist() if not choices.complete[k]}
        return HistorySet(rows, self.knowledge, self.flat, self.situations, unlisted)

    def _hold_out(self, judge: Judge, belief: Belief, folds: np.ndarray, into: Array) -> None:
        """Predict each decision from the other folds."""
        parts = np.unique(folds).tolist() if len(folds) > 1 else []
        for fold in self._each(parts, "Testing on held-out decisions", 0.8):
            if not self._has_time(0.5, self.deadline):
                return
            rest = judge.without(belief, np.flatnonzero(folds == fold))
            theta = self._estimate(judge, rest)
            for k in np.flatnonzero(folds == fold).tolist():
                with suppress(InfeasibleError):
                    into[k] = self.situations.decide(k, theta)
