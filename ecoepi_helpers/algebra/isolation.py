"""The real roots of a polynomial inside an interval, by Descartes's rule of signs.

FLINT would find every complex root, which for these degrees takes far longer than all the rest.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import flint

from .polynomials import Poly
from .solutions import Number, middle


def roots_between(poly: Poly, variable: int, low: Number, high: Number, bits: int) -> list[Number]:
    """The roots of an irreducible polynomial in one variable, strictly between two fractions.

    A rational root is exact, and any other has `bits` correct bits.
    """
    dense = [flint.fmpq(0)] * (poly.degrees()[variable] + 1)
    for powers, coefficient in poly.terms():
        dense[powers[variable]] = coefficient
    if len(dense) == 2:
        roots = [-dense[0] / dense[1]]
    else:
        whole = flint.fmpq_poly(dense).numer()
        # Short ends keep the coefficients small.
        step = flint.fmpq(2) ** int((high - low).p.bit_length() - (high - low).q.bit_length() - 4)
        start, stop = (low / step).floor() * step, (high / step).ceil() * step
        roots = [_refined(whole, *bracket, bits) for bracket in _brackets(whole, start, stop)]
    return [root for root in roots if low < root < high]


def _brackets(poly: Any, low: Number, high: Number) -> Iterator[tuple[Number, Number]]:
    """Intervals with one root each. No end is a root, since the polynomial has no rational one."""
    shift, half = flint.fmpz_poly([1, 1]), flint.fmpq_poly([0, flint.fmpq(1, 2)])
    waiting = [(flint.fmpq_poly(poly)(flint.fmpq_poly([low, high - low])).numer(), low, high)]
    while waiting:
        unit, low, high = waiting.pop()
        signs = [c > 0 for c in flint.fmpz_poly(unit.coeffs()[::-1])(shift).coeffs() if c]
        changes = sum(a != b for a, b in itertools.pairwise(signs))
        if changes == 1:
            yield low, high
        elif changes:
            left, centre = flint.fmpq_poly(unit)(half).numer(), (low + high) / 2
            waiting += [(left(shift), centre, high), (left, low, centre)]


def _refined(poly: Any, low: Number, high: Number, bits: int) -> Number:
    """The one root in a bracket: Newton's guess once a change of sign confirms it, bisection until then."""
    rising, slope = poly(high) > 0, poly.derivative()
    for attempt in itertools.count(1):
        for _ in range(16):
            centre = (low + high) / 2
            low, high = (low, centre) if (poly(centre) > 0) == rising else (centre, high)
        with flint.ctx.workprec(bits + 128 * attempt):
            guess = flint.arb((low + high) / 2)
            for _ in range(8):
                guess = (guess - poly(guess) / slope(guess)).mid()
            margin = abs(guess) / 2**bits
            if low < guess < high and poly(guess - margin) * poly(guess + margin) < 0:
                break
    return middle(guess)
