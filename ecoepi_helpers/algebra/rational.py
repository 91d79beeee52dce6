"""Rational functions: from SymPy, and their limits on a face."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import flint
import sympy as sp

from .polynomials import MAX_DEGREE, NotExactError, Poly, times


class Ratio(NamedTuple):
    """A quotient of polynomials in lowest terms."""

    top: Poly
    bottom: Poly

    @staticmethod
    def of(top: Poly, bottom: Poly) -> Ratio:
        """`top / bottom`, cancelled."""
        if bottom.is_zero():
            raise ZeroDivisionError
        common = bottom if bottom.is_constant() else top.gcd(bottom)
        return Ratio(top / common, bottom / common)

    def plus(self, other: Ratio) -> Ratio:
        """The sum."""
        if self.bottom == other.bottom:
            return Ratio.of(self.top + other.top, self.bottom)
        top = times(self.top, other.bottom) + times(other.top, self.bottom)
        return Ratio.of(top, times(self.bottom, other.bottom))

    def times(self, other: Ratio) -> Ratio:
        """The product."""
        return Ratio.of(times(self.top, other.top), times(self.bottom, other.bottom))

    def derivative(self, variable: int) -> Ratio:
        """The partial derivative."""
        top, bottom = self
        change = times(top.derivative(variable), bottom) - times(top, bottom.derivative(variable))
        return Ratio.of(change, times(bottom, bottom))

    def on_face(self, absent: Sequence[int]) -> Ratio | None:
        """The limit as the `absent` variables go to 0; None if it is infinite or depends on direction."""
        zeros = dict.fromkeys(absent, 0)
        if not (bottom := self.bottom.subs(zeros)).is_zero():
            return Ratio.of(self.top.subs(zeros), bottom)
        (top_order, top), (bottom_order, bottom) = (_lowest_terms(poly, absent) for poly in self)
        if top_order > bottom_order:
            return Ratio.of(0 * top, bottom)
        limit = Ratio.of(top, bottom)
        return None if any(poly.degrees()[i] > 0 for poly in limit for i in absent) else limit


def to_ratio(expression: sp.Expr, meanings: Mapping[sp.Symbol, Poly]) -> Ratio:
    """`expression` with a polynomial for each symbol. Raises `NotExactError` unless that is rational."""
    one = next(iter(meanings.values())) ** 0

    def convert(part: sp.Expr) -> Ratio:
        if part.is_Symbol:
            return Ratio(meanings[part], one)
        if part.is_Rational:
            return Ratio(one * flint.fmpq(part.p, part.q), one)
        if part.is_Add or part.is_Mul:
            return reduce(Ratio.plus if part.is_Add else Ratio.times, map(convert, part.args))
        if not part.is_Pow:
            raise NotExactError
        top, bottom = convert(part.exp)
        if not (top.is_constant() and bottom.is_constant()):
            raise NotExactError
        exponent = (top / bottom).coeffs() or [flint.fmpq(0)]
        if exponent[0].q != 1 or abs(exponent[0]) > MAX_DEGREE:
            raise NotExactError
        base = convert(part.base)
        base = base if exponent[0] >= 0 else Ratio.of(base.bottom, base.top)
        return reduce(Ratio.times, [base] * abs(int(exponent[0].p)), Ratio(one, one))

    return convert(expression)


def _lowest_terms(poly: Poly, absent: Sequence[int]) -> tuple[int, Poly]:
    orders = {powers: sum(powers[i] for i in absent) for powers in poly.monoms()}
    lowest = min(orders.values())
    return lowest, poly.context().from_dict({m: c for m, c in poly.terms() if orders[m] == lowest})
