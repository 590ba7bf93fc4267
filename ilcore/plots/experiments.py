"""Figures of the sweep, from its tidy table or the summary of that."""

from collections.abc import Sequence

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ilcore.experiments import variant
from ilcore.plots.theme import BOXES, COLOURS, MODEL_COLOURS, panels, shared_legend
from ilcore.support.checks import Record

GOAL_MODELS = ["GIL, preferred", "MGIL, preferred", "GIL", "MGIL"]
_BASELINES = {"IL": "-", "ILO, vertex": "--", "ILO, nearest": ":"}
_FAILURES = {"infeasible": "infeasible", "time_limit": "timed out", "failed": "failed"}


def plot_errors(results: pd.DataFrame, r_values: Sequence[int] = (5, 10)) -> Figure:
    """Distance to the truth by binding level (rows) and noise (columns), for one scenario."""
    shown = results[~results["preferred"] & results["r"].isin([0, *r_values])]
    shown = shown.assign(label=shown["model"] + shown["r"].map(lambda r: f", r = {r}" if r else ""))
    goals = [f"{model}, r = {r}" for model in ("GIL", "MGIL") for r in r_values]
    order = ["IL", *goals, "ILO, vertex", "ILO, nearest"]
    cells = shown.groupby(["binding", "noise"])
    shape = shown["binding"].nunique(), shown["noise"].nunique()
    layout: Record = {"sharex": True, "sharey": True, "squeeze": False}
    with panels(*shape, (12, 2.2 * shape[0] + 0.6), **layout) as (figure, grid):
        for axes, ((binding, noise), cell) in zip(grid.flat, cells):
            options: Record = {"hue": "model", "palette": MODEL_COLOURS, "legend": False}
            sns.boxplot(cell, x="error", y="label", order=order, ax=axes, **options, **BOXES)
            axes.set(
                title=_title(binding, noise), xlabel="Distance to the true decision", ylabel=""
            )
            _note_failures(axes, cell["status"].value_counts(), height=0.92)
    return figure


def plot_recovery(summary: pd.DataFrame) -> Figure:
    """Recovery against r with 95% bands, over a strip with the parameter set's dimension."""
    rows, columns = summary["binding"].nunique(), summary["noise"].nunique()
    layout: Record = {"sharex": True, "sharey": "row", "height_ratios": [2.3, 1] * rows}
    with panels(2 * rows, columns, (12, 3.2 * rows), squeeze=False, **layout) as (figure, grid):
        pairs = zip(grid[::2].flat, grid[1::2].flat)
        for (top, strip), (key, cell) in zip(pairs, summary.groupby(["binding", "noise"])):
            _draw_models(top, strip, cell)
            top.set_title(_title(*key))
        shared_legend(figure)
    return figure


def plot_knowledge(summary: pd.DataFrame) -> Figure:
    """All models at one noise level, with a panel for each knowledge level."""
    cells = summary.groupby(["binding", "noise"])
    layout: Record = {"sharex": True, "sharey": "row", "height_ratios": [2.3, 1]}
    with panels(2, len(cells), (12, 4.6), squeeze=False, **layout) as (figure, grid):
        for top, strip, (key, cell) in zip(*grid, cells):
            _draw_models(top, strip, cell)
            top.set_title(_title(*key))
        shared_legend(figure)
    return figure


def plot_by_model(summary: pd.DataFrame) -> Figure:
    """A panel for each goal-integrated model, with a line for each knowledge and noise level."""
    table = summary.assign(
        variant=variant(summary),
        Knowledge=summary["binding"].astype(str),
        Noise=summary["noise"].map("{:.0%}".format),
    )
    palette = [COLOURS[name] for name in ("blue", "orange", "green")][: table["binding"].nunique()]
    layout: Record = {"sharex": True, "sharey": "row", "height_ratios": [2.3, 1]}
    with panels(2, 4, (12, 4.8), **layout) as (figure, grid):
        for top, strip, name in zip(*grid, GOAL_MODELS):
            cell = table[table["variant"] == name]
            for axes, measure in ((top, "recovery"), (strip, "dimension")):
                sns.lineplot(
                    cell, x="r", y=measure, hue="Knowledge", style="Noise", palette=palette, ax=axes
                )
            _label(top, strip, cell)
            top.set_title(name)
        shared_legend(figure)
    return figure


def plot_times(times: pd.DataFrame, x: str, hue: str) -> Figure:
    """``seconds`` against a size, on logarithmic axes."""
    with panels(size=(6, 3.8)) as (figure, axes):
        style: Record = {"hue": hue, "style": hue, "markers": True, "palette": MODEL_COLOURS}
        sns.lineplot(times, x=x, y="seconds", ax=axes, **style)
        axes.set(
            xscale="log", yscale="log", xlabel="Observations K", ylabel="Seconds for one solve"
        )
        shared_legend(figure)
    return figure


def _draw_models(top: Axes, strip: Axes, cell: pd.DataFrame) -> None:
    for name in GOAL_MODELS:
        line = cell[variant(cell) == name]
        colour, marker = MODEL_COLOURS[name], "o" if "M" in name else "s"
        sns.lineplot(
            line, x="r", y="recovery", label=name, ax=top, color=colour, marker=marker, ms=4
        )
        top.fill_between(line["r"], line["low"], line["high"], color=colour, alpha=0.14, lw=0)
        sns.lineplot(line, x="r", y="dimension", ax=strip, color=colour)
    for name, dashes in _BASELINES.items():
        level = cell[cell["model"] == name].iloc[0]
        top.axhline(level["recovery"], color=MODEL_COLOURS[name], ls=dashes, lw=1.3, label=name)
        strip.axhline(level["dimension"], color=MODEL_COLOURS[name], ls=dashes, lw=1.3)
    _label(top, strip, cell)


def _label(top: Axes, strip: Axes, cell: pd.DataFrame) -> None:
    top.set(ylim=(-0.04, 1.04), ylabel="True θ recovered")
    top.yaxis.set_major_formatter(PercentFormatter(1))
    strip.set(xlabel="Binding constraints r", ylabel="dim Θ*", xticks=sorted(set(cell["r"]) - {0}))
    _note_failures(strip, cell[list(_FAILURES)].sum())


def _note_failures(axes: Axes, counts: pd.Series, height: float = 0.04) -> None:
    if notes := [f"{counts[key]} {text}" for key, text in _FAILURES.items() if counts.get(key, 0)]:
        style: Record = {"ha": "right", "color": COLOURS["red"], "size": 8}
        axes.text(0.98, height, ", ".join(notes), transform=axes.transAxes, **style)


def _title(binding: int, noise: float) -> str:
    return f"Binding level {binding}, noise {noise:.0%}"
