"""The reader's own experiment: one model, one start and one end time."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from ..basics import formatting
from ..basics.table import Table, Tabular
from ..model.model import Model
from ..model.numbers import read_positive
from .equilibria.points import Equilibria, equilibria
from .orbits.simulation import Run, simulate


class Scenario(Tabular):
    """A model with a start and an end time. `ecoepi run` saves a notebook's scenario in `results.json`.

    Parameters
    ----------
    model, start, t_end
        As for `simulate`.
    expected
        Conditions on the parameters, such as "p < 1", that the model's authors assume. One that does
        not hold is flagged, and the scenario still runs.
    """

    def __init__(self, model: Model, start: object, t_end: object, *, expected: str | Iterable[str] = ()):
        self.model = model
        self.start = dict(zip(model.states, model.read_state(start).tolist(), strict=True))
        self.t_end = read_positive(t_end, "t_end")
        self.expected = (expected,) if isinstance(expected, str) else tuple(expected)
        self.warnings = [
            f"These values are outside the model's stated range, which needs {condition}."
            for condition in self.expected
            if not model.meets(condition)
        ]

    @cached_property
    def equilibria(self) -> Equilibria:
        """Every non-negative equilibrium."""
        return equilibria(self.model)

    @cached_property
    def run(self) -> Run:
        """The orbit from the start."""
        return simulate(self.model, self.start, self.t_end)

    def table(self) -> Table:
        """Each symbol with its meaning and value, and any warning."""
        values = {name: f"starts at {formatting.number(value)}" for name, value in self.start.items()}
        rows = [(n, self.model.labels.get(n), v) for n, v in (values | self.model.parameters).items()]
        note = [f"The run ends at t = {formatting.number(self.t_end)}.", *(f"⚠ {w}" for w in self.warnings)]
        return Table(["symbol", "meaning", "value"], rows, note=" ".join(note))

    def record(self) -> dict[str, Any]:
        """The scenario and its results as plain data, ready for JSON."""
        points = [
            {"state": point.state, "stability": point.stability, "isolated": point.isolated}
            for point in self.equilibria
        ]
        return {
            "parameters": self.model.parameters,
            "start": self.start,
            "t_end": self.t_end,
            "warnings": self.warnings,
            "equilibria": points,
            "complete": self.equilibria.complete,
            "final": self.run.final,
        }
