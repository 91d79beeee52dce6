"""One case, with a value for every symbol, evaluated in exact fractions or in interval arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import flint
import numpy as np
import sympy as sp

from ..algebra.hurwitz import hurwitz_matrix
from ..basics import formatting
from ..basics.errors import InputError, unknown_name
from ..model.model import Model
from ..model.numbers import exact, read_number
from .algebra import FACTS, Algebra
from .logic import truth

BITS = 200
UNKNOWN = flint.arb("nan")


class Case:
    """Values for an algebra's free symbols: fractions, or balls that contain the true numbers."""

    def __init__(self, algebra: Algebra, values: Mapping[sp.Symbol, Any], *, certain: bool = True) -> None:
        self.algebra, self.values, self.certain = algebra, dict(values), certain
        self._known: dict[sp.Basic, Any] = dict(values)

    def value(self, formula: sp.Expr) -> Any:
        """A fraction where arithmetic allows, else a ball."""
        if formula not in self._known:
            with flint.ctx.workprec(BITS):
                try:
                    self._known[formula] = self._compute(formula)
                except ZeroDivisionError:
                    self._known[formula] = UNKNOWN
        return self._known[formula]

    def number(self, formula: sp.Expr) -> float:
        """The value as a float. A ball that may be zero gives 0."""
        return _as_float(self.value(formula))

    def truth(self, condition: sp.Basic) -> int:
        """1 if the condition certainly holds, -1 if it certainly does not, else 0."""
        return int(truth(condition, lambda left, right: sign(self.value(left - right))))

    def branches(self) -> list[Case]:
        """One case for each positive root of the algebra's polynomial, unless a root is already chosen."""
        if self.algebra.root is None or self.algebra.root[0] in self.values:
            return [self]
        symbol = self.algebra.root[0]
        return [self._with(symbol, root) for root in self._roots() or [UNKNOWN]]

    def eigenvalues(self) -> Any:
        """The Jacobian's eigenvalues, in floating point."""
        jacobian = np.array([list(map(self.number, row)) for row in self.algebra.raw_jacobian.tolist()])
        return np.linalg.eigvals(jacobian) if np.isfinite(jacobian).all() else [math.nan]

    def describe(self, *conditions: sp.Basic) -> str:
        """The values, with the point and its eigenvalues where the conditions speak of them."""
        algebra = self.algebra
        spoken = set().union(*(condition.free_symbols for condition in conditions))
        at_point = bool(spoken & {FACTS["feasible"], FACTS["stable"], FACTS["unstable"]})
        shown = {
            name: self.number(meaning)
            for name, meaning in algebra.names.items()
            if (name in algebra.system.parameter_names or meaning == sp.Symbol(name))
            and meaning.free_symbols <= self.values.keys()
            and not (at_point and meaning in algebra.point)
        }
        shown = {name: value for name, value in shown.items() if not math.isnan(value)}
        base = algebra.model.parameters if algebra.model else {}
        changed = {n: v for n, v in shown.items() if not math.isclose(v, base.get(n, math.nan), rel_tol=1e-9)}
        text = formatting.assignments(shown, 5)
        if len(shown) - len(changed) >= max(5, len(changed)):
            text = "the base values" + f" with {formatting.assignments(changed, 5)}" * bool(changed)
        if at_point and not any(math.isnan(self.number(coordinate)) for coordinate in algebra.point):
            text += f"; the point is {formatting.point(map(self.number, algebra.point), 5)}"
            if spoken & {FACTS["stable"], FACTS["unstable"]}:
                text += f", with eigenvalues {formatting.spectrum(self.eigenvalues())}"
        for name, noun in (("roots", "positive root"), ("count", "feasible point")):
            if FACTS[name] in spoken:
                text += f"; {formatting.counted(round(self.number(FACTS[name])), noun)}"
        return text

    def _with(self, symbol: sp.Symbol, value: Any) -> Case:
        return Case(self.algebra, self.values | {symbol: value}, certain=self.certain)

    def _compute(self, formula: sp.Expr) -> Any:
        if formula.is_Rational:
            return flint.fmpq(formula.p, formula.q)
        if formula in FACTS.values():
            return self._fact(formula.name.strip("<>"))
        if formula.is_Symbol:
            raise InputError(f"The case gives no value for {formula}.")
        if not formula.args:
            return {sp.pi: flint.arb.pi(), sp.E: flint.arb(1).exp()}.get(formula, UNKNOWN)
        parts = [self.value(part) for part in formula.args]
        if formula.is_Add or formula.is_Mul:
            return reduce(operator.add if formula.is_Add else operator.mul, parts)
        if formula.is_Pow:
            return parts[0] ** int(formula.exp) if formula.exp.is_Integer else flint.arb(parts[0]) ** parts[1]
        if isinstance(formula, sp.Min | sp.Max):
            pick = min if isinstance(formula, sp.Min) else max
            if all(isinstance(part, flint.fmpq) for part in parts):
                return pick(parts)
            return reduce(getattr(flint.arb, pick.__name__), map(flint.arb, parts))
        function = getattr(flint.arb(parts[0]), formula.func.__name__, None)
        return function() if function else UNKNOWN

    def _fact(self, name: str) -> Any:
        if name == "roots":
            return flint.fmpq(len(self._roots()))
        if name == "count":
            symbol = self.algebra.root[0] if self.algebra.root else None
            signs = [sign(self._with(symbol, root)._fact("feasible")) for root in self._roots()]
            return UNKNOWN if any(map(math.isnan, signs)) else flint.fmpq(signs.count(1))
        if name == "feasible":
            if self.algebra.root and self.values.get(self.algebra.root[0]) is UNKNOWN:
                return flint.fmpq(-1)
            return _all_positive([sign(self.value(x)) for x in self.algebra.point if x != 0])
        signs = [sign(value) for value in self._hurwitz_values()]
        if name == "stable":
            return _all_positive(signs)
        # A negative value puts the polynomial outside the closure of the stable ones.
        return flint.fmpq(1) if -1 in signs else flint.fmpq(-1) if set(signs) == {1} else UNKNOWN

    def _hurwitz_values(self) -> Iterator[Any]:
        rows = [list(map(self.value, row)) for row in self.algebra.raw_jacobian.tolist()]
        rational = all(isinstance(entry, flint.fmpq) for row in rows for entry in row)
        matrix = flint.fmpq_mat if rational else flint.arb_mat
        coefficients = matrix(rows).charpoly().coeffs()[-2::-1]
        yield from coefficients
        yield from (matrix(hurwitz_matrix(coefficients, order)).det() for order in range(2, len(rows)))

    def _roots(self) -> list[Any]:
        if self.algebra.root is None:
            raise InputError("`count` and `roots` need a polynomial: call where_root first.")
        coefficients = [self.value(coefficient) for coefficient in self.algebra.root[1]]
        if not all(isinstance(coefficient, flint.fmpq) for coefficient in coefficients):
            raise InputError("The polynomial's coefficients must be rational in this case.")
        with flint.ctx.workprec(BITS):
            roots = flint.fmpq_poly(coefficients).complex_roots()
        return [root.real for root, _ in roots if root.imag.is_zero() and root.real > 0]


def sign(value: Any) -> float:
    """-1, 0 or 1, or NaN for a ball that straddles zero."""
    return 1 if value > 0 else -1 if value < 0 else 0 if value == 0 else math.nan


def fraction(value: float) -> Any:
    """The FLINT fraction a float was meant to be."""
    return flint.fmpq(*exact(value).as_integer_ratio())


def read_case(algebra: Algebra, *parts: Any) -> Case:
    """A case from models, equilibria, starts and mappings. The algebra's own model fills the gaps."""
    given: dict[str, Any] = {}
    certain = True
    for part in parts:
        values, sure = _read_part(algebra, part)
        given, certain = given | values, certain and sure
    defaults = _read_part(algebra, algebra.model)[0] if algebra.model else {}
    free = {n: v for n, v in (defaults | given).items() if algebra.names[n] == sp.Symbol(n)}
    case = Case(algebra, {sp.Symbol(name): value for name, value in free.items()}, certain=certain)
    for name, value in given.items():
        meaning = algebra.names[name]
        if name not in free and meaning.free_symbols <= case.values.keys():
            stated, implied = _as_float(value), case.number(meaning)
            if not math.isclose(stated, implied, rel_tol=1e-8, abs_tol=1e-12):
                raise InputError(
                    f"The case has {name} = {stated:.6g}, but this algebra makes it {implied:.6g}."
                )
    return case


def _read_part(algebra: Algebra, part: Any) -> tuple[dict[str, Any], bool]:
    states = algebra.system.states
    if isinstance(part, Model):
        part = part.parameters
    if hasattr(part, "enclosure"):
        balls = part.enclosure(BITS)
        names = [f"{state}_e" if f"{state}_e" in algebra.names else state for state in states]
        return dict(zip(names, balls or map(fraction, part.state.values()), strict=True)), balls is not None
    if not isinstance(part, Mapping):
        if not hasattr(part, "__len__") or len(part) != len(states):
            raise InputError(
                f"A case is made of models, equilibria, mappings and whole states, not {part!r}."
            )
        part = dict(zip(states, part, strict=True))
    for name in part:
        if name not in algebra.names:
            raise unknown_name(name, algebra.names, "symbol")
    return {name: fraction(read_number(value, name)) for name, value in part.items()}, True


def evaluate(algebra: Algebra, formula: Any, *case: Any) -> float:
    """The value of a formula for a model and, if it holds states, an equilibrium or a state."""
    return read_case(algebra, *case).number(algebra.read(formula))


def _as_float(value: Any) -> float:
    ball = flint.arb(value)
    if isinstance(value, flint.fmpq) and abs(float(ball)) < 1e300:
        return int(value.p) / int(value.q)
    return 0.0 if ball.is_finite() and ball.contains(0) else float(ball) if ball.is_finite() else math.nan


def _all_positive(signs: list[float]) -> Any:
    if -1 in signs or 0 in signs:
        return flint.fmpq(-1)
    return UNKNOWN if any(map(math.isnan, signs)) else flint.fmpq(1)
