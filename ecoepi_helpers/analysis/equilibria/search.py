"""Find equilibria inside one face numerically, from many starts. Some may be missed."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...model.system import System
from .faces import Face
from .stability import to_fraction, to_mpf

Array = NDArray[np.float64]
_SINGULAR = 1e-7
# SymPy's own Abs would rewrite its argument for complex numbers.
_ABS = sp.Function("abs")


class Found(NamedTuple):
    """A solution, a bound on its relative error, and whether it seems to lie in a family."""

    state: tuple[Fraction, ...]
    error: float
    family: bool


class Conditions:
    """The equations of equilibrium inside a face, as functions of the logarithms of its populations."""

    def __init__(self, system: System, face: Face, rates: Sequence[sp.Expr]) -> None:
        self.system, self.face = system, face
        self.count, self._formulas = system.derived(
            ("conditions", face, tuple(rates)), lambda: _formulas(system, face, rates)
        )

    def evaluate(self, logs: Array, values: Sequence[Any]) -> tuple[Array, Array]:
        """Residuals relative to the size of their terms, and their derivatives, for each row of `logs`."""
        state = np.zeros((len(self.system.states), len(logs)))
        table = np.empty((len(self._formulas), len(logs)))
        with np.errstate(all="ignore"):
            state[list(self.face)] = np.exp(logs.T)
            results = self.system.compile(self._formulas, "numpy")(
                state, [np.asarray(v, float) for v in values]
            )
            for row, result in zip(table, results, strict=True):
                row[:] = result if np.isrealobj(result) else np.nan
            return self._scaled(table.T)

    def at(
        self, state: list[float], values: Sequence[float], others: Sequence[float]
    ) -> tuple[Array, Array, Array] | None:
        """`evaluate` at one state, and the residuals at `others` too; None where they are undefined."""
        try:
            table = np.array([self._scalar(state, values), self._scalar(state, others)], dtype=float)
        except (ArithmeticError, ValueError, TypeError):
            return None
        if not np.isfinite(table).all():
            return None
        table[1, self.count :] = table[0, self.count :]
        residuals, slopes = self._scaled(table)
        return residuals[0], slopes[0], residuals[1]

    @cached_property
    def _scalar(self) -> Callable[..., list[Any]]:
        return self.system.compile(self._formulas)

    def has_family(self, logs: Array, values: Sequence[Sequence[Fraction]]) -> bool:
        """Whether several of these singular solutions, each at its own `values`, survive polishing."""
        nearest = np.argsort(np.abs(logs).max(1), kind="stable")[:6]
        return sum(self.polish(logs[i], values[i]) is not None for i in nearest) > 3

    def newton(self, logs: Array, values: Sequence[Any], steps: int = 60) -> tuple[Array, NDArray[np.bool_]]:
        """Where damped Gauss-Newton steps lead from each row of `logs`, and whether that is a solution.

        A parameter's value may be an array with one entry for each row.
        """
        logs, solved = logs.copy(), np.zeros(len(logs), dtype=bool)
        active, reach = np.arange(len(logs)), np.full(len(logs), 2.0)
        previous = np.zeros_like(logs)
        for _ in range(steps):
            residual, slope = self.evaluate(logs[active], [v[active] if np.ndim(v) else v for v in values])
            usable = np.isfinite(residual).all(1) & np.isfinite(slope).all((1, 2))
            active, residual, slope = active[usable], residual[usable], slope[usable]
            if not len(active):
                break
            step = _least_squares(slope, residual)
            length = np.abs(step).max(1, initial=0)
            # The longest step allowed shrinks when the direction reverses, which breaks cycles.
            reverses = (step * previous[active]).sum(1) < 0
            reach[active] = np.minimum(reach[active] * np.where(reverses, 0.5, 1.2), 4.0)
            logs[active] -= step * (reach[active] / np.maximum(length, reach[active]))[:, None]
            previous[active] = step
            solved[active] = (length < 1e-6) & (np.abs(residual).max(1) < 1e-10)
            active = active[(length > 1e-11) & (np.abs(logs[active]).max(1, initial=0) < 120)]
        return logs, solved

    def search(self, values: Sequence[Fraction]) -> list[Found]:
        """The distinct solutions that seeded starts lead to. A family is represented by one member."""
        floats = [float(value) for value in values]
        logs, solved = self.newton(self.starts(floats, 300 if len(self.system.states) < 6 else 60), floats)
        candidates = distinct_rows(logs[solved])
        regular = self.is_regular(candidates, floats)
        found = [self.polish(row, values) for row in candidates[regular][:200]]
        singular = candidates[~regular]
        singular = singular[np.argsort(np.abs(singular).max(1), kind="stable")]
        degenerate = [
            point for row in distinct_rows(singular, 1e-3)[:6] if (point := self.polish(row, values))
        ]
        if len(degenerate) > 3:
            degenerate = [degenerate[0]._replace(family=True)]
        return [point for point in found if point] + degenerate

    def starts(self, values: Sequence[float], count: int) -> Array:
        """Logarithms of populations near 1, near the parameters' sizes, and far from both."""
        generator = np.random.default_rng(0)
        shape = (count, len(self.face))
        numbers = [
            abs(float(n)) for formula in self._formulas[: self.count] for n in formula.atoms(sp.Rational)
        ]
        sizes = np.log([1.0, *sorted(size for size in (*np.abs(values), *numbers) if 0 < size < np.inf)])
        centres = generator.choice(np.concatenate([sizes, -sizes]), (count, 1))
        centres[: count // 3] = 0
        return centres + generator.normal(size=shape) * generator.choice([1.0, 2.0, 5.0], (count, 1))

    def is_regular(self, logs: Array, values: Sequence[Any]) -> NDArray[np.bool_]:
        """Whether the equations pin down every population at each row of `logs`."""
        if self.count < len(self.face) or not logs.size:
            return np.full(len(logs), not self.face)
        slope = np.nan_to_num(self.evaluate(logs, values)[1])
        slope /= np.maximum(np.abs(slope).max(1, keepdims=True), _SINGULAR**0.5)
        return np.linalg.svd(slope, compute_uv=False)[:, -1] > _SINGULAR

    def polish(self, logs: Array, values: Sequence[Fraction]) -> Found | None:
        """The solution near `logs` in high precision; None if only rounding made it look like one."""
        function = self.system.compile(self._formulas, "mpmath")
        with mpmath.workprec(200):
            state = [mpmath.mpf(0)] * len(self.system.states)
            for i, log in zip(self.face, logs, strict=True):
                state[i] = mpmath.exp(log)
            for _ in range(50):
                try:
                    table = np.array([function(state, to_mpf(values))], dtype=float)
                except (ArithmeticError, ValueError, TypeError):
                    return None
                with np.errstate(all="ignore"):
                    residual, slope = self._scaled(table)
                if not (np.isfinite(residual).all() and np.isfinite(slope).all()):
                    return None
                step = np.linalg.lstsq(slope[0], residual[0], rcond=1e-14)[0]
                if (error := float(np.abs(step).max(initial=0))) > 0.01:
                    return None
                for i, change in zip(self.face, step, strict=True):
                    state[i] *= mpmath.exp(-change)
                if error < 1e-32:
                    break
        misfit = float(np.abs(residual).max(initial=0))
        if error > 1e-8 or misfit > 1e-20:
            return None
        return Found(tuple(map(to_fraction, state)), max(error, misfit**0.5), False)

    def _scaled(self, table: Array) -> tuple[Array, Array]:
        count = self.count
        size = np.maximum(table[:, count : 2 * count], 1e-300)
        slope = table[:, 2 * count :].reshape(len(table), count, len(self.face))
        return table[:, :count] / size, slope / size[:, :, None]


def distinct_rows(rows: Array, tolerance: float = 1e-6) -> Array:
    """The first of each group of rows that agree to `tolerance`."""
    kept, left = [], np.arange(len(rows))
    while len(left):
        kept.append(left[0])
        left = left[np.abs(rows[left] - rows[left[0]]).max(1, initial=0) > tolerance]
    return rows[np.array(kept, dtype=int)]


def _formulas(system: System, face: Face, rates: Sequence[sp.Expr]) -> tuple[int, list[sp.Expr]]:
    """The number of equations; then the equations, the sizes of their terms and their derivatives."""
    states = system.state_symbols
    equations = [
        sp.Add(*(term / states[i] for term in sp.Add.make_args(rate))) if i in face else rate
        for i, rate in enumerate(rates)
        if rate != 0
    ] or [sp.S.Zero]
    slopes = [
        system.derived(("slope", equation, i), lambda: states[i] * equation.diff(states[i]))  # noqa: B023
        for equation in equations
        for i in face
    ]
    return len(equations), [*equations, *map(_size, equations), *slopes]


def _size(formula: sp.Expr) -> sp.Expr:
    """What `formula` would be if none of its terms cancelled."""
    if formula.is_Add or formula.is_Mul:
        return formula.func(*map(_size, formula.args))
    if formula.is_Pow and formula.exp.is_positive:
        return _size(formula.base) ** formula.exp
    if isinstance(formula, sp.log | sp.sin | sp.cos | sp.tan):
        return 1 + _ABS(formula)
    if isinstance(formula, sp.Max | sp.Min):
        return sp.Add(*map(_size, formula.args))
    return abs(formula) if formula.is_number else _ABS(formula)


def _least_squares(slope: Array, residual: Array) -> Array:
    # Columns are balanced first, since a population far below its solution has almost no effect.
    scale = np.maximum(np.abs(slope).max(1), 1e-30)
    balanced = slope / scale[:, None, :]
    normal = balanced.mT @ balanced + 1e-14 * np.eye(slope.shape[2])
    return np.linalg.solve(normal, balanced.mT @ residual[:, :, None])[:, :, 0] / scale
