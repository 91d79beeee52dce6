"""The varied parameter, and the pieces of branch that both methods deliver."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.model import Model
from ...model.numbers import exact
from ..equilibria.faces import Face, Faces
from ..equilibria.stability import Spectrum, linearise

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Arc:
    """Equilibria inside one face, one for each parameter value between two `bounds`, of one type.

    The first and last rows of `states` are limits: 0 for a population that vanishes there, and infinity
    for one that grows without bound. `signature` is that of `Spectrum`, and `error` is relative.
    """

    face: Face
    bounds: tuple[Fraction, Fraction]
    values: Array
    states: Array
    signature: tuple[int, int]
    stability: str
    error: float


class Axis:
    """A model with one parameter that runs from `low` to `high`."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.low, self.high = model, low, high
        self.bounds = exact(low), exact(high)
        self.faces = Faces(model, name, signed=low < 0)
        self.index = model.system.parameter_index(name)
        self.unit = min(abs(low), abs(high)) if low > 0 or high < 0 else 1e-3 * max(-low, high)

    def position(self, value: float) -> float:
        """A coordinate along the axis in which every decade has the same length."""
        return math.asinh(value / self.unit)

    def value(self, position: float) -> float:
        """The inverse of `position`."""
        return self.unit * math.sinh(position)

    def values(self, value: Any) -> list[Any]:
        """Every parameter's value, with `value` for the varied one."""
        values = list(self.model.values)
        values[self.index] = value
        return values

    def spectrum(
        self,
        face: Face,
        state: Sequence[float],
        value: Fraction,
        precise: Callable[[], list[Fraction]] | None = None,
        error: float = 0.0,
    ) -> tuple[Spectrum, str]:
        """The spectrum and the stability. Without a Jacobian, the spectrum is that inside the face."""

        def inputs() -> tuple[Sequence[Fraction], Sequence[Fraction]]:
            return precise() if precise else list(map(Fraction, state)), self.faces.exact_values(value)

        arguments = self.model.system, state, self.values(float(value)), inputs, error
        whole = linearise(*arguments)
        return whole if whole.exists or not face else linearise(*arguments, among=face), whole.stability
