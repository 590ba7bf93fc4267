"""Two-dimensional regions, cones and paths."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Wedge
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike
from scipy.spatial import HalfspaceIntersection

from ilcore.core.parameter_set import ParameterSet
from ilcore.core.results import Fit
from ilcore.errors import InputError
from ilcore.linear.problem import LinearProblem
from ilcore.plots.theme import COLOURS, panels, plain, shared_legend
from ilcore.support.checks import Array, Record

Window = tuple[float, float, float, float]


def outline(problem: LinearProblem, window: Window) -> Array:
    """The corners of the region, cut to (left, right, bottom, top), by clipping row by row."""
    if len(problem.variable_names) != 2:
        raise InputError("Only a problem in two variables can be drawn.")
    left, right, bottom, top = window
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)
    rows = np.vstack([problem.G, problem.E, -problem.E])
    for normal, side in zip(rows, np.concatenate([problem.h, problem.e, -problem.e])):
        kept = []
        for here, there in zip(corners, np.roll(corners, -1, axis=0)):
            a, b = normal @ here - side + 1e-12, normal @ there - side + 1e-12
            kept += [here] if a >= 0 else []
            kept += [here + a / (a - b) * (there - here)] if a * b < 0 else []
        corners = np.array(kept).reshape(-1, 2)
    return corners


def draw_region(axes: Axes, problem: LinearProblem, window: Window, names: bool = False) -> None:
    """The feasible region, with each constraint's name beside its edge if asked."""
    corners = outline(problem, window)
    axes.add_patch(Polygon(corners, facecolor="#EDEFF2", lw=0, zorder=0))
    # Where the region runs out of the window there is no constraint, and so no edge.
    for edge in np.stack([corners, np.roll(corners, -1, axis=0)], axis=1):
        is_on_row = np.abs(problem.slacks(edge.mean(axis=0))) < 1e-9 * (1 + np.abs(window).max())
        if is_on_row.any() or len(problem.E):
            axes.plot(*edge.T, color=COLOURS["grey"], lw=1.2, zorder=1)
    axes.set(xlim=window[:2], ylim=window[2:], aspect="equal")
    axes.set(xlabel=plain(problem.variable_names[0]), ylabel=plain(problem.variable_names[1]))
    axes.grid(False)
    for row, name in enumerate(problem.constraint_names if names else ()):
        ends = corners[np.abs(corners @ problem.G[row] - problem.h[row]) < 1e-9]
        if len(ends) >= 2:
            normal = problem.G[row]
            x, y = 0.8 * ends[0] + 0.2 * ends[-1] - 0.035 * (window[1] - window[0]) * normal
            angle = np.degrees(np.arctan2(normal[1], normal[0])) % 180 - 90
            style: Record = {"ha": "center", "va": "center", "color": COLOURS["grey"]}
            axes.text(x, y, plain(name), rotation=angle, size=8.5, **style)


def draw_arrow(
    axes: Axes, start: ArrayLike, step: ArrayLike, colour: str, label: str | None = None
) -> None:
    """An arrow, with a legend entry if it has a label."""
    style = {"arrowstyle": "-|>", "color": colour, "lw": 1.6, "shrinkA": 0, "shrinkB": 0}
    axes.annotate(
        "", tuple(np.add(start, step)), tuple(np.asarray(start)), arrowprops=style, zorder=4
    )
    if label:
        axes.plot([], [], color=colour, lw=1.6, label=label)


def draw_cone(
    axes: Axes,
    apex: Array,
    objectives: ParameterSet,
    colour: str,
    length: float = 1.5,
    label: str | None = None,
) -> None:
    """A parameter set, as the wedge between its extreme members."""
    middle = objectives.sample(20).mean(axis=0)
    across = np.array([-middle[1], middle[0]])
    members = [objectives.minimizer(sign * across) for sign in (1, -1)]
    first, last = (np.degrees(np.arctan2(y, x)) for x, y in members)
    if (last - first) % 360 > 180:
        first, last = last, first
    if objectives.dimension:
        axes.add_patch(
            Wedge(tuple(apex), length, first, last, color=colour, alpha=0.3, lw=0, label=label)
        )
    for member in members:
        unit = member / np.linalg.norm(member)
        draw_arrow(axes, apex, length * unit, colour, None if objectives.dimension else label)
        label = None


def draw_observations(axes: Axes, X: ArrayLike, label: str = "Observations") -> None:
    """The observations and their centroid."""
    x, y = np.atleast_2d(X).T
    axes.scatter(x, y, s=14, color=COLOURS["green"], alpha=0.6, lw=0, label=label, zorder=3)
    axes.scatter(x.mean(), y.mean(), marker="x", color="black", label="Centroid", zorder=4)


def draw_point(
    axes: Axes, z: ArrayLike, colour: str, label: str | None = None, marker: str = "o"
) -> None:
    """A learned decision, or several."""
    x, y = np.atleast_2d(z).T
    axes.scatter(x, y, s=55, color=colour, marker=marker, edgecolor="white", label=label, zorder=5)


def draw_path(axes: Axes, fits: Sequence[Fit]) -> None:
    """The steps of MGIL."""
    draw_point(axes, fits[0].z, COLOURS["orange"], "IL")
    for before, after in pairwise(fits):
        draw_arrow(axes, before.z, after.z - before.z, COLOURS["blue"])
        draw_point(axes, after.z, COLOURS["blue"], "MGIL step", "s")


def draw_polytope(axes: Axes3D, problem: LinearProblem, shaded: Sequence[int] = ()) -> None:
    """A bounded region in three dimensions, with the facets of some rows shaded."""
    halfspaces = np.column_stack([-problem.G, problem.h])
    corners = HalfspaceIntersection(halfspaces, problem.region.inside).intersections
    for row, normal in enumerate(problem.G):
        facet = corners[np.abs(corners @ normal - problem.h[row]) < 1e-9]
        if len(facet) >= 3:
            u, v = np.linalg.svd(normal[None])[2][1:] @ (facet - facet.mean(axis=0)).T
            fill = to_rgba(COLOURS["sky"], 0.3) if row in shaded else to_rgba("#EDEFF2", 0.15)
            style = {"facecolor": fill, "edgecolor": COLOURS["grey"], "lw": 0.7}
            axes.add_collection3d(Poly3DCollection([facet[np.argsort(np.arctan2(v, u))]], **style))
    axes.set_box_aspect(np.ptp(corners, axis=0), zoom=1.15)
    axes.set_axis_off()


def plot_fit(X: ArrayLike, fit: Fit, window: Window, cone: bool = False) -> Figure:
    """A fit in its region; with ``cone``, its parameter set and aligned θ too."""
    assert isinstance(fit.problem, LinearProblem)
    with panels(size=(5.6, 4.8)) as (figure, axes):
        draw_region(axes, fit.problem, window, names=True)
        draw_observations(axes, X)
        draw_point(axes, fit.z, COLOURS["orange"], f"{fit.model} decision z")
        if cone:
            length = 0.2 * (window[1] - window[0])
            draw_cone(axes, fit.z, fit.parameter_set, COLOURS["sky"], length, "Objectives Θ*(z)")
            draw_arrow(axes, fit.z, 1.3 * length * fit.theta, COLOURS["red"], "Aligned θ")
        shared_legend(figure, 3)
    return figure


def plot_paths(X: ArrayLike, paths: dict[str, Sequence[Fit]], window: Window) -> Figure:
    """One panel for each titled MGIL path."""
    with panels(1, len(paths), (4.6 * len(paths), 4.4), squeeze=False) as (figure, grid):
        for axes, (title, path) in zip(grid.flat, paths.items()):
            assert isinstance(path[0].problem, LinearProblem)
            draw_region(axes, path[0].problem, window, names=True)
            draw_observations(axes, X)
            draw_path(axes, path)
            axes.set_title(plain(title))
        shared_legend(figure)
    return figure
