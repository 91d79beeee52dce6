"""A bifurcation diagram: the equilibria and the cycles' extremes against one parameter."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.bifurcations import Diagram
from ..analysis.orbits.cycles import Cycle, cycle_branch
from ..basics.errors import InputError
from ..model.numbers import read_number
from . import style

_LINES = {"unstable": ("--", 1.1), "undecided": (":", 1.1), "stable": ("-", 2.2)}
_POINTS = {"branch": ("s", "branch point"), "fold": ("^", "fold"), "hopf": ("D", "Hopf point")}
_CYCLES_A_RANGE = 12


def plot_bifurcations(
    diagram: Diagram,
    states: style.States = None,
    *,
    marks: Mapping[str, float] | None = None,
    marked: str = "value in the paper",
    cycles: bool = True,
    ax: Axes | None = None,
    title: str | None = None,
) -> Figure:
    """A panel for each population, with stable branches solid and unstable ones dashed.

    Parameters
    ----------
    marks, marked
        Values of the parameter to rule, each with a short label, and what the legend calls them.
    cycles
        Whether to look for stable limit cycles in the ranges where no equilibrium is stable.
    ax
        Axes to draw a single population on.
    """
    if not isinstance(diagram, Diagram):
        raise InputError("Give the diagram that eco.bifurcations returns.")
    model, names = diagram.model, style.chosen_states(diagram.model, states)
    ruled = {label: read_number(value, f"The mark {label}") for label, value in (marks or {}).items()}
    if ax is None:
        figure, places = style.grid(len(names), title, height=2.7 if len(names) > 3 else 3.2)
        panels = [style.tidy(figure.add_subplot(*place)) for place in places]
    elif len(names) == 1:
        figure, panels = style.figure_and_axes(ax, title)[0], [ax]
    else:
        raise InputError("One pair of axes shows one population. Choose it with `states`.")
    found = list(_stable_cycles(diagram)) if cycles else []
    for name, panel in zip(names, panels, strict=True):
        _draw(panel, diagram, name, found)
        for value in ruled.values():
            panel.axvline(value, color=style.ORANGE, lw=0.8, zorder=0)
        if ruled:
            top = panel.secondary_xaxis("top")
            top.set_xticks(list(ruled.values()), list(map(style.literal, ruled)), fontsize=8)
            top.spines["top"].set_visible(False)
        panel.set(xlim=diagram.bounds, xlabel=style.axis_label(model, diagram.name))
        panel.set_ylabel(style.axis_label(model, name))
    for stability, (line, width) in reversed(_LINES.items()):
        if any(branch.stability == stability for branch in diagram.branches):
            panels[0].plot([], [], line, color=style.INK, lw=width, label=stability)
    if ruled:
        panels[0].plot([], [], "|", color=style.ORANGE, ms=11, label=style.literal(marked))
    if found:
        panels[0].plot([], [], "o", color=style.INK, ms=3, label="extremes of a stable cycle")
    style.legend(figure, panels[0])
    return figure


def _draw(ax: Axes, diagram: Diagram, name: str, cycles: list[tuple[float, Cycle]]) -> None:
    colour, heights = style.looks(diagram.model)[name].colour, [point[name] for point in diagram.points]
    for stability, (line, width) in _LINES.items():
        drawn: list[tuple[np.ndarray, np.ndarray]] = []
        for branch in (branch for branch in diagram.branches if branch.stability == stability):
            x, y = branch.values, branch[name]
            heights.append(float(min(y.max(), 3 * np.median(y))))
            # Dashed lines on top of one another would look solid.
            hidden = [(a[0] <= x) & (x <= a[-1]) for a, b in drawn if not np.ptp(y) and (b == y[0]).all()]
            covered = np.any(hidden, axis=0) if hidden else np.zeros(len(x), bool)
            inner = covered & np.append(covered[1:], True) & np.append(True, covered[:-1])
            shade = colour if stability == "stable" else style.GREY
            ax.plot(x, np.where(inner | np.isinf(y), np.nan, y), line, color=shade, lw=width)
            drawn.append((x, y))
    for value, cycle in cycles:
        ax.plot([value] * 2, [cycle.minimum[name], cycle.maximum[name]], "o", color=colour, ms=3)
        heights.append(cycle.maximum[name])
    for kind, (marker, words) in _POINTS.items():
        if points := diagram.of_kind(kind):
            places = [point.value for point in points], [point[name] for point in points]
            ax.plot(*places, marker, mfc="white", mec=style.INK, ms=5, label=words, zorder=5)
    top = max((height for height in heights if np.isfinite(height)), default=0) or 1.0
    ax.set_ylim(-0.04 * top, 1.1 * top)


def _stable_cycles(diagram: Diagram) -> Iterator[tuple[float, Cycle]]:
    for low, high, stable in diagram.stable_ranges():
        middle = (low + high) / 2
        passing = [branch for branch in diagram.branches if branch.values[0] <= middle <= branch.values[-1]]
        if stable != "none" or len(diagram.model.states) < 2 or not passing:
            continue
        fullest = max(passing, key=lambda branch: len(branch.present))
        sizes = np.array([np.interp(middle, fullest.values, row) for row in fullest.states.values()])
        if not np.isfinite(sizes).all():
            continue
        start = np.where(sizes > 0, sizes * np.linspace(0.8, 1.1, len(sizes)), 0.01 * (sizes.max() or 1))
        values = low + (high - low) * (np.arange(_CYCLES_A_RANGE) + 0.5) / _CYCLES_A_RANGE
        for value, cycle in zip(
            values, cycle_branch(diagram.model, diagram.name, values, start), strict=True
        ):
            if cycle and cycle.stability == "stable":
                yield value, cycle
