"""Search for Lyapunov functions that, one after the other, confine the end of every orbit to one point.

docs/theory.md gives the argument. The variables are scaled so that the point's coordinates are 1 or 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ...algebra.inequalities.certificates import Cone, Piece, Polynomial
from ...algebra.polynomials import factors, spend
from .account import equation
from .lasalle import Flat, is_repelled
from .rates import Scaled, g


class Step(NamedTuple):
    """A `function` whose `rate` is never positive, and the equations that hold at the `end` of an orbit.

    `g(u)` stands for u − 1 − log u. A step after the first holds where the one before it ended.
    """

    function: sp.Expr
    rate: sp.Expr
    end: tuple[sp.Basic, ...]


class Term(NamedTuple):
    """A candidate part of a function, which is 0 at the point and nowhere negative.

    For a linear `base` b, it is b if `power` is 1 and b² if it is 2. For a variable b, it is g(b) if `power`
    is 0 and g(1/b) if it is −1; these two bar the way to b = 0.
    """

    base: Polynomial
    power: int


class Search:
    """The proof for one point. If it is `hasty`, each step takes the first family that gains anything.

    Attributes
    ----------
    steps
        The functions found so far.
    needs_bounds
        Whether the proof takes it as given that every orbit is bounded.
    """

    def __init__(self, scaled: Scaled, present: Sequence[int], order: Sequence[int], hasty: bool) -> None:
        self.scaled, self.present, self.hasty, self.needs_bounds = scaled, present, hasty, False
        self.steps: list[Step] = []
        self.point = [(u, int(i in present)) for i, u in enumerate(scaled.u)]
        self.gaps = [u - value for u, value in self.point]
        rates = scaled.rates
        self.flat = Flat(scaled, order).where(self._centred(weights) for weights, _ in rates.totals)
        # Where the rates are 0/0 at the point itself, the function's rate must not be.
        parts = map(scaled.convert, factors(rates.bottom))
        self.singular = [part for part in parts if not part.subs(self.point)]

    def run(self) -> bool:
        """Add steps for as long as they gain something, and say whether the point alone is left."""
        while self.flat.free:
            if not self._step():
                return False
        return not any(map(self.flat.reduced, self.gaps))

    def _step(self) -> bool:
        scaled, flat, ring = self.scaled, self.flat, self.scaled.ring
        logs = [i for i in flat.free if i in self.present]
        clearing = math.prod((scaled.u[i] ** 2 for i in logs), start=ring.one)
        singular, bottom = ring.one, scaled.bottom
        for part in self.singular:
            while not bottom % part:
                singular, bottom = singular * part, bottom // part
        weights: dict[Term | Piece, Any] = {}
        end, barred, definite = flat, set[int](), False
        for terms, cone, is_last in self._cones(logs, clearing, flat.reduced(singular)):
            # Each solution brings in a piece that says something new, and a sum of solutions is one.
            zeros = {k: _uncleared(piece.zero, clearing) for k, piece in enumerate(cone.pieces, len(terms))}
            while end.free and (new := {k for k in zeros if end.reduced(zeros[k])}):
                if not (found := cone.solve([new])):
                    break
                for k, weight in found.items():
                    part = terms[k] if k < len(terms) else cone.pieces[k - len(terms)]
                    weights[part] = weights.get(part, 0) + weight
                    zeros.pop(k, None)
                used = [part for part in weights if isinstance(part, Term)]
                barred = {scaled.u.index(term.base) for term in used if term.power < 1}
                definite = all(any(t.base in (scaled.u[i], self.gaps[i]) for t in used) for i in flat.free)
                vanishing = [_uncleared(part.zero, clearing) for part in weights if isinstance(part, Piece)]
                inside = flat.where([], barred | scaled.rates.fed)
                is_smooth = inside.is_positive(scaled.bottom)
                end = inside.where(vanishing, stays=is_smooth)
                # Where the rates may be singular, only a strict Lyapunov function will do.
                if not is_smooth and (end.free or not definite):
                    end = flat
            if not end.free or (self.hasty and end.free != flat.free and is_last):
                break
        if end.free == flat.free or (self.steps and not is_repelled(flat, barred - flat.positive)):
            return False
        self.needs_bounds |= not self.steps and not definite
        self.steps.append(self._shown(weights, clearing, flat.reduced(bottom), end))
        self.flat = end
        return True

    def _cones(
        self, logs: list[int], clearing: Polynomial, singular: Polynomial
    ) -> Iterator[tuple[list[Term], Cone, bool]]:
        """The families to search, simplest first, each without and then with the inequality of means."""
        scaled, flat, u = self.scaled, self.flat, self.scaled.u
        absent = [i for i in range(len(u)) if i not in self.present]
        # Only at the second step can `is_repelled` show that a new logarithm is finite.
        logs = [i for i in logs if len(self.steps) < 2 or i in flat.positive]
        totals = list(filter(None, map(flat.reduced, self._totals())))
        terms = [*(Term(u[i], 0) for i in logs), *(Term(u[i], 1) for i in absent)]
        further = [*(Term(base, 2) for base in [*self.gaps, *totals]), *(Term(u[i], -1) for i in logs)]
        for family in (terms, [Term(total, 2) for total in totals if len(total) > 2], terms + further):
            if not (family := [term for term in dict.fromkeys(family) if flat.reduced(term.base)]):
                continue
            falls = (flat.reduced(-self._rate(term, clearing)).div(singular) for term in family)
            columns = [{**fall, **{str(m): c for m, c in rest.items()}} for fall, rest in falls]
            cone = Cone(columns, scaled.field, [self.gaps[i] for i in flat.free], totals)
            yield family, cone, False
            cone.include(cone.means(absent))
            yield family, cone, True

    def _rate(self, term: Term, clearing: Polynomial) -> Polynomial:
        """A term's rate, times the denominator and the `clearing` monomial."""
        base, power = term
        spend(50 * len(speed := self.scaled.speed(base)) * len(base))
        if power > 0:
            return speed * clearing * (2 * base if power == 2 else 1)
        return speed * (base - 1) * clearing.exquo(base ** (1 - power))

    def _totals(self) -> list[Polynomial]:
        """The distances from the point of the totals whose rates are linear, and of their sum."""
        scaled, size = self.scaled, len(self.gaps)
        polys = [*scaled.rates.tops, *(scaled.rates.bottom * x for x in (1, *scaled.rates.ring.gens()))]
        rows: dict[Any, dict[int, Any]] = {}
        for column, poly in enumerate(polys):
            for monomial, c in poly.terms():
                rows.setdefault(monomial, {})[column] = sp.QQ(int(c.p), int(c.q))
        matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows), len(polys)), sp.QQ)
        totals = [self._centred(weights) for weights in matrix.nullspace()[:, :size].rref()[0].to_list()]
        return [*totals, sum(totals, scaled.ring.zero)]

    def _centred(self, weights: Sequence[Any]) -> Polynomial:
        """A weighted total of the populations, less its value at the point."""
        parts = zip(weights, self.gaps, self.scaled.sizes, strict=True)
        return sum(gap * size * self.scaled.field.number([w]) for w, gap, size in parts)

    def _shown(
        self, weights: dict[Term | Piece, Any], clearing: Polynomial, bottom: Polynomial, end: Flat
    ) -> Step:
        scaled, number, one = self.scaled, self.scaled.field.to_sympy, self.scaled.ring.one
        parts = []
        for term, weight in weights.items():
            if isinstance(term, Term):
                lead, base = scaled.monic(term.base)
                if term.power > 0:
                    parts.append((weight * lead**term.power, weight * lead**term.power, base**term.power))
                else:
                    ratio = base * number(lead) if term.power == 0 else number(lead**-1) / base
                    parts.append((weight * lead, weight, g(ratio)))
        unit, (lead, below) = parts[0][0], scaled.monic(bottom)
        function = sp.Add(*(number(weight / unit) * formula for _, weight, formula in parts))
        pieces = ((part, weight) for part, weight in weights.items() if isinstance(part, Piece))
        rate = sp.Add(*(scaled.shown(-weight / unit / lead, piece, clearing) for piece, weight in pieces))
        values = {i: value * scaled.sizes[i] * one for i, value in sorted(end.solved.items())}
        ends = (equation(scaled.rates.symbols[i], scaled.formula(value)) for i, value in values.items())
        return Step(function, rate / below, tuple(ends))


def _uncleared(poly: Polynomial, clearing: Polynomial) -> Polynomial:
    """A polynomial without the factors that it shares with a monomial."""
    shared = tuple(map(min, zip(clearing.LM, *poly, strict=True)))
    return poly.quo_term((shared, poly.ring.domain.one))
