"""Time series and phase portraits, alone and in panels. Each function returns its figure."""

from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..analysis.equilibria.points import equilibria as find_equilibria
from ..analysis.orbits.simulation import Run, simulate
from ..basics import formatting
from ..basics.errors import InputError
from ..model.model import Model
from . import style
from .style import States

Runs = Run | Sequence[Run]

# Orbits are told apart by shade and dash, since colours stand for populations.
_ORBIT_LINES = ["-", "--", "-.", ":"]
_ORBIT_SHADES = ["#1b3a57", "#4f7ca3", "#6b6b6b", "#9a7b4f"]
_MARKERS = {"stable": ("o", style.INK), "unstable": ("o", "white"), "undecided": ("s", style.YELLOW)}


def plot_time_series(
    runs: Runs, states: States = None, *, log: bool = False, ax: Axes | None = None, title: str | None = None
) -> Figure:
    """Populations against time. With `log`, values far below the smallest double are still drawn."""
    orbits, model, names = _unpack(runs, states)
    figure, ax = style.figure_and_axes(ax, title, width=7.5, height=3.4)
    looks = style.looks(model)
    for number, run in enumerate(orbits):
        for name in names:
            values = run.log10[name] if log else run[name]
            label = style.axis_label(model, name) if number == 0 else None
            width = 1.6 if len(orbits) == 1 else 1.0
            ax.plot(
                run.t, values, color=looks[name].colour, linestyle=looks[name].line, lw=width, label=label
            )
    ax.set(xlabel=f"time, {model.system.time}", ylabel="population")
    ax.margins(x=0)
    if log:
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=2))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power + 0:g}}}$"))
    else:
        ax.update_datalim([(0, 0)])
        ax.autoscale_view()
    style.legend(figure, ax)
    return figure


def plot_phase(
    runs: Runs,
    states: States = None,
    *,
    equilibria: bool = True,
    names: Mapping[str, str] | None = None,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """Orbits in the plane or space of two or three states, with the equilibria marked.

    Parameters
    ----------
    states
        The axes; by default the first three states. Further states are projected away.
    names
        Labels for the equilibria, each with the populations present there: `{"E1": "x", "E2": "x y"}`.
    """
    orbits, model, axes = _unpack(runs, states)
    axes = axes if states else axes[:3]
    if len(axes) not in (2, 3):
        raise InputError(f"A phase portrait needs two or three states, not {len(axes)}.")
    if ax is None:
        ax = _add_axes(style.new_figure(6.0, 4.8, title), (1, 1, 1), len(axes))
    elif (ax.name == "3d") != (len(axes) == 3):
        raise InputError("Three states need 3-D axes, and two states need flat ones.")
    elif title:
        ax.set_title(style.literal(title), fontsize=10)
    for number, run in enumerate(orbits):
        path, shade = np.array([run[name] for name in axes]), _ORBIT_SHADES[number % len(_ORBIT_SHADES)]
        ax.plot(*path, color=shade, lw=1.0)
        ax.plot(*path[:, :1], "x", color=shade, ms=5, label="start" if number == 0 else None)
    if equilibria:
        _mark_equilibria(ax, model, axes, names or {})
    _label_axes(ax, [style.axis_label(model, name) for name in axes])
    figure = style.figure_of(ax)
    style.legend(figure, ax)
    return figure


def plot_orbits(
    runs: Runs,
    states: States = None,
    *,
    names: Mapping[str, str] | None = None,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """The first run's time series beside the phase portrait of all runs in `states`."""
    orbits, _, axes = _unpack(runs, states)
    if len(axes) == 1:
        return plot_time_series(orbits, states, log=log, title=title)
    figure = style.new_figure(10, 4.6, title)
    plot_time_series(orbits[0], log=log, ax=figure.add_subplot(1, 2, 1), title="(a) Time series")
    portrait = _add_axes(figure, (1, 2, 2), min(len(axes), 3))
    return plot_phase(orbits, states, names=names, ax=portrait, title="(b) Phase portrait")


def plot_by_state(runs: Runs, states: States = None, *, title: str | None = None) -> Figure:
    """A panel for each population, with one line for each start."""
    orbits, model, names = _unpack(runs, states)
    figure, places = style.grid(len(names), title, height=2.4)
    for letter, name, place in zip(ascii_lowercase, names, places, strict=False):
        ax = _add_axes(figure, place, 2)
        for number, run in enumerate(orbits):
            line = _ORBIT_LINES[number % len(_ORBIT_LINES)]
            ax.plot(run.t, run[name], color=style.looks(model)[name].colour, linestyle=line, lw=1.3)
        ax.set(xlabel=f"time, {model.system.time}", ylabel=style.axis_label(model, name))
        ax.set_title(f"({letter})", fontsize=10, loc="left")
        ax.margins(x=0)
    for line, run in zip(_ORBIT_LINES, orbits, strict=False):
        ax.plot([], [], color=style.INK, linestyle=line, lw=1.3, label=f"from {formatting.point(run.start)}")
    style.legend(figure, ax)
    return figure


def plot_runs(
    runs: Mapping[str, Runs],
    *,
    phase: States = None,
    log: bool = False,
    letters: bool = True,
    title: str | None = None,
) -> Figure:
    """A titled panel for each entry: time series, or phase portraits in the states `phase`.

    With `letters`, the titles begin (a), (b) and so on.
    """
    if not runs or len(runs) > len(ascii_lowercase):
        raise InputError(f"There must be between 1 and {len(ascii_lowercase)} panels, not {len(runs)}.")
    figure, places = style.grid(len(runs), title, height=3.5 if phase else 2.8)
    for letter, (heading, run), place in zip(ascii_lowercase, runs.items(), places, strict=False):
        heading = f"({letter}) {heading}" if letters and len(runs) > 1 else heading
        if phase:
            plot_phase(run, phase, ax=_add_axes(figure, place, len(_unpack(run, phase)[2])), title=heading)
        else:
            plot_time_series(run, log=log, ax=_add_axes(figure, place, 2), title=heading)
    return figure


def plot_panels(
    model: Model,
    name: str,
    values: Sequence[float],
    start: object,
    t_end: float,
    *,
    phase: States = None,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """One run and one panel for each of `model.varied(name, values)`. The options are `plot_runs`'s."""
    runs = {label: simulate(each, start, t_end) for label, each in model.varied(name, values).items()}
    return plot_runs(runs, phase=phase, log=log, title=title)


def _unpack(runs: Runs, states: States) -> tuple[list[Run], Model, list[str]]:
    orbits = [runs] if isinstance(runs, Run) else list(runs)
    if not orbits or not all(isinstance(run, Run) for run in orbits):
        raise InputError("Give a run from eco.simulate, or a list of them.")
    model = orbits[0].model
    return orbits, model, style.chosen_states(model, states)


def _add_axes(figure: Figure, place: tuple[int, int, int], dimensions: int) -> Any:
    if dimensions != 3:
        return style.tidy(figure.add_subplot(*place))
    ax: Any = figure.add_subplot(*place, projection="3d", computed_zorder=False)
    ax.view_init(elev=22, azim=-55)
    ax.set_box_aspect(None, zoom=1.05)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("#f7f7f7")
    ax.tick_params(labelsize=8, pad=0)
    ax.locator_params(nbins=4)
    return ax


def _label_axes(ax: Any, labels: list[str]) -> None:
    if len(labels) == 2:
        ax.set(xlabel=labels[0], ylabel=labels[1])
        return
    ax.set_xlabel(labels[0], fontsize=9, labelpad=3)
    ax.set_ylabel(labels[1], fontsize=9, labelpad=3)
    # Matplotlib's layout leaves no room for a real z label, and cuts it off.
    ax.text2D(1.15, 0.55, labels[2], transform=ax.transAxes, rotation=90, va="center", fontsize=9)


def _mark_equilibria(ax: Any, model: Model, axes: list[str], names: Mapping[str, str]) -> None:
    points = find_equilibria(model)
    for stability, (marker, fill) in reversed(_MARKERS.items()):
        if places := [[point[x] for x in axes] for point in points if point.stability == stability]:
            look = {"mfc": fill, "mec": style.INK, "ms": 7, "zorder": 5, "clip_on": False, "in_layout": False}
            ax.plot(*np.transpose(places), marker, label=f"{stability} equilibrium", **look)
    for label, present in names.items():
        for point in points.on(present):
            place = (point[x] for x in axes)
            side = "bottom" if point.stability == "stable" else "top"
            ax.text(*place, "  " + style.literal(label), fontsize=9, va=side, zorder=6, in_layout=False)
