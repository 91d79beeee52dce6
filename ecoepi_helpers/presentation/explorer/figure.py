"""The explorer's picture. Its axes are made and placed once, so a redraw is quick and nothing jumps."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter

from ...analysis.equilibria.points import Equilibria
from ...analysis.orbits.simulation import Run
from ...model.model import Model
from .. import style

WIDTH, HEIGHT = 6.4, 3.0
_MARKERS = {"unstable": ("o", "white"), "undecided": ("s", style.YELLOW), "stable": ("o", style.INK)}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture:
    """A time series beside a phase portrait in `states`. One state has no portrait."""

    def __init__(self, model: Model, states: Sequence[str]) -> None:
        self.states = states
        self.figure = Figure(figsize=(WIDTH, HEIGHT), dpi=120)
        self._canvas = FigureCanvasAgg(self.figure)
        rows = math.ceil(len(model.states) / 3)
        floor = 0.16 + 0.055 * rows
        self._series = self.figure.add_axes((0.1, floor, 0.38 if len(states) > 1 else 0.86, 0.94 - floor))
        style.tidy(self._series).set(xlabel=f"time, {model.system.time}", ylabel="population", xmargin=0)
        self._curves = {
            name: self._series.plot([], [], c=look.colour, ls=look.line, label=style.axis_label(model, name))[
                0
            ]
            for name, look in style.looks(model).items()
        }
        key: dict[str, Any] = {"fontsize": 7.5, "frameon": False, "columnspacing": 1, "borderaxespad": 0}
        self.figure.legend(loc="lower center", ncols=math.ceil(len(model.states) / rows), **key)
        self._portrait: Any = None
        if len(states) > 1:
            self._add_portrait(model, floor)
            marks = list(self._marks.values())
            self.figure.legend(handles=marks, loc="upper right", ncols=3, handletextpad=0, **key)
        for ax in self.figure.axes:
            ax.tick_params(labelsize=7.5)
            ax.locator_params(nbins=4)
            for axis in (ax.xaxis, ax.yaxis, getattr(ax, "zaxis", ax.xaxis)):
                axis.label.set_fontsize(8)
            # An automatic title position costs a second pass over every tick.
            ax.set_title("", y=1)

    def draw(self, run: Run, points: Equilibria, *, log: bool) -> bytes:
        """The run and the equilibria, as a PNG."""
        for name, curve in self._curves.items():
            curve.set_data(run.t, run.log10[name] if log else run[name])
        axis = self._series.yaxis
        axis.set_major_locator(MaxNLocator(5, integer=log, min_n_ticks=2, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_power_of_ten) if log else ScalarFormatter(useOffset=False))
        self._series.relim()
        if not log:
            self._series.update_datalim([(0, 0)])
        self._series.autoscale()
        if self._portrait:
            self._draw_portrait(run, points)
        image = io.BytesIO()
        self._canvas.print_png(image, pil_kwargs={"compress_level": 1})
        return image.getvalue()

    def _add_portrait(self, model: Model, floor: float) -> None:
        ax: Any
        if len(self.states) == 3:
            place = (0.5, floor - 0.08, 0.44, 1.04 - floor)
            ax = self.figure.add_axes(place, projection="3d", computed_zorder=False, elev=22, azim=-55)
            ax.tick_params(pad=-2)
        else:
            ax = style.tidy(self.figure.add_axes((0.6, floor, 0.38, 0.9 - floor)))
        for letter, name in zip("xyz", self.states, strict=False):
            width, pad = (16, -2) if len(self.states) == 3 else (36, 4)
            getattr(ax, f"set_{letter}label")(
                textwrap.fill(style.axis_label(model, name), width), labelpad=pad
            )
        nothing: list[list[float]] = [[] for _ in self.states]
        (self._orbit,) = ax.plot(*nothing, "-x", color="#1b3a57", lw=0.9, ms=5, markevery=[0])
        self._marks = {
            word: ax.plot(*nothing, marker, mfc=fill, mec=style.INK, ms=6, clip_on=False, label=word)[0]
            for word, (marker, fill) in _MARKERS.items()
        }
        self._portrait = ax

    def _draw_portrait(self, run: Run, points: Equilibria) -> None:
        data = {self._orbit: np.array([run[name] for name in self.states])}
        for word, line in self._marks.items():
            data[line] = np.array([[p[name] for p in points if p.stability == word] for name in self.states])
        for line, values in data.items():
            (line.set_data_3d if len(self.states) == 3 else line.set_data)(*values)
        tops = np.hstack(list(data.values())).max(axis=1)
        for letter, top in zip("xyz", np.where(tops > 1e-200, tops, 1), strict=False):
            getattr(self._portrait, f"set_{letter}lim")(-0.03 * top, 1.05 * top)


def _power_of_ten(power: float, _: int) -> str:
    # Plain characters, since Matplotlib's mathematics is slow to typeset.
    return (
        "10" + f"{power:.0f}".translate(_RAISED).replace("⁻⁰", "⁰") if power % 1 == 0 else f"{10**power:.3g}"
    )
