"""The exact thresholds along some rows of a regime map, and whether the map agrees with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...basics import formatting
from ...basics.errors import InputError
from ...basics.table import Table, Tabular
from ...model.model import Model
from ...model.numbers import read_count
from ..bifurcations import Diagram, bifurcations
from ..orbits.simulation import check_model

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Borders(Tabular):
    """Bifurcation diagrams along the first axis of a map, at some values of the second.

    Attributes
    ----------
    names
        The two parameters.
    diagrams
        The diagram at each chosen value of the second.
    conflicts
        The settled runs in those rows, as pairs of values, that the diagrams do not account for: they
        rest where every such equilibrium is unstable, or oscillate where some equilibrium is stable.
    """

    names: tuple[str, str]
    diagrams: dict[float, Diagram]
    conflicts: list[tuple[float, float]]

    def table(self) -> Table:
        """A row for each diagram: its thresholds, and whether the map's runs fit it."""
        rows = [
            (
                level,
                ", ".join(dict.fromkeys(formatting.number(p.value, 5) for p in diagram.thresholds)) or "none",
                f"all but {misses}" if (misses := sum(y == level for _, y in self.conflicts)) else "all",
            )
            for level, diagram in self.diagrams.items()
        ]
        columns = [self.names[1], f"exact thresholds in {self.names[0]}", "settled runs that agree"]
        return Table(columns, rows, digits=4)


def exact_borders(model: Model, grid: xr.Dataset, rows: int = 7) -> Borders:
    """Check a `sweep` of `model` over two parameters against `bifurcations`, in evenly spread rows."""
    check_model(model)
    names = tuple(map(str, grid["outcome"].dims))
    if len(names) != 2 or not set(names) <= model.parameters.keys():
        raise InputError(f"exact_borders needs a sweep over two parameters, not over {', '.join(names)}.")
    along, levels = (grid[name].values.tolist() for name in names)
    count = read_count(rows, "rows")
    diagrams, conflicts = {}, []
    for row in np.unique(((np.arange(count) + 0.5) * len(levels) / count).astype(int)):
        level = levels[row]
        diagram = diagrams[level] = bifurcations(
            model.at({names[1]: level}), names[0], (min(along), max(along))
        )
        ends = zip(along, grid["outcome"].values[:, row], grid["survivors"].values[:, row], strict=True)
        for value, outcome, survivors in ends:
            here = [branch for branch in diagram.branches if branch.values[0] <= value <= branch.values[-1]]
            possible = [" ".join(branch.present) for branch in here if branch.stability != "unstable"]
            if {"equilibrium": survivors not in possible, "oscillation": diagram.stable_at(value)}.get(
                outcome
            ):
                conflicts.append((value, level))
    return Borders((names[0], names[1]), diagrams, conflicts)
