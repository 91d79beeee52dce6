"""The positive solutions of a triangular system, as exact fractions or as balls that contain them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import flint

from .elimination import Tower
from .polynomials import NotExactError, Poly

Number: TypeAlias = Any  # flint.fmpq where exact, else flint.arb
Solution = dict[int, Number]

# A ball that still contains 0 with this many further bits is taken to be 0.
_EXTRA_BITS = (32, 512, 4096)


class _TooWideError(Exception):
    """A ball is too wide to decide a sign."""


def solve(tower: Tower, given: Mapping[int, Number], bits: int = 64) -> list[Solution]:
    """The positive solutions at `given` fractions for the free variables, to `bits` bits, in order."""
    for extra in _EXTRA_BITS:
        try:
            with flint.ctx.workprec(bits + extra):
                return _solve(tower, given, bits, final=extra == _EXTRA_BITS[-1])
        except _TooWideError:
            continue
    raise NotExactError


def evaluate(poly: Poly, values: Mapping[int, Number]) -> Number:
    """`poly` at values for the variables that occur in it."""
    arguments = [values.get(i, 0) if degree > 0 else 0 for i, degree in enumerate(poly.degrees())]
    if not any(isinstance(value, flint.arb) for value in arguments):
        return poly(*arguments)
    total = flint.arb(0)
    for powers, term in poly.terms():
        for value, power in zip(arguments, powers, strict=True):
            if power:
                term = term * value**power
        total += term
    return total


def may_be_zero(value: Number) -> bool:
    """Whether a fraction is 0, or a ball contains it."""
    return not (value > 0 or value < 0)


def middle(value: Number) -> Number:
    """A fraction itself, or the centre of a ball as a fraction."""
    if not isinstance(value, flint.arb):
        return value
    mantissa, exponent = value.mid().man_exp()
    return flint.fmpq(mantissa) * flint.fmpq(2) ** int(exponent)


def to_float(value: Number) -> float:
    """The nearest float, or infinity."""
    fraction = middle(value)
    try:
        return int(fraction.p) / int(fraction.q)
    except OverflowError:
        return float("inf") if fraction > 0 else -float("inf")


def to_exact(value: Number) -> Fraction:
    """`middle(value)` as one of Python's fractions."""
    fraction = middle(value)
    return Fraction(int(fraction.p), int(fraction.q))


def real_roots(coefficients: Sequence[Number]) -> list[Number]:
    """The distinct real roots of a polynomial with rational coefficients, in order."""
    if len(coefficients) == 2:
        return [-coefficients[0] / coefficients[1]]
    return [root.real for root, _ in _sorted(flint.fmpq_poly(list(coefficients)).complex_roots())]


def _sorted(roots: list[tuple[Number, int]]) -> list[tuple[Number, int]]:
    return sorted((root for root in roots if root[0].imag.is_zero()), key=lambda root: root[0].real.mid())


def _solve(tower: Tower, given: Mapping[int, Number], bits: int, *, final: bool) -> list[Solution]:
    def vanishes(value: Number) -> bool:
        if may_be_zero(value) and isinstance(value, flint.arb) and not final:
            raise _TooWideError
        return may_be_zero(value)

    found = [dict(given)]
    for variable, polys in tower.steps:
        extended = []
        for values in found:
            coefficients = [evaluate(poly, values) for poly in polys]
            if not vanishes(coefficients[-1]):
                roots = _roots(coefficients)
                extended += [values | {variable: root} for root in roots if not vanishes(root) and root > 0]
        found = extended
    found = [values for values in found if not any(vanishes(evaluate(p, values)) for p in tower.nonzero)]
    balls = (value for values in found for value in values.values() if isinstance(value, flint.arb))
    if any(ball.rel_accuracy_bits() < bits for ball in balls):
        raise _TooWideError
    return found


def _roots(coefficients: list[Number]) -> list[Number]:
    if len(coefficients) == 2 or not any(isinstance(value, flint.arb) for value in coefficients):
        return real_roots(coefficients)
    try:
        poly = flint.acb_poly([flint.acb(value) for value in coefficients])
        roots = poly.roots(tol=flint.arb(2) ** (-flint.ctx.prec // 2), maxprec=4 * flint.ctx.prec)
    except ValueError:
        raise _TooWideError from None
    # A root is real if its mirror image meets no other root.
    real = [root for root in roots if root.imag.contains(0)]
    if any(sum(root.conjugate().overlaps(other) for other in roots) > 1 for root in real):
        raise _TooWideError
    return sorted((root.real for root in real), key=lambda root: root.mid())
