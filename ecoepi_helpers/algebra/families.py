"""Triangular systems with free variables: whether they have positive solutions, and what they reach."""

import itertools
import random
from collections.abc import Iterator, Mapping, Sequence

import flint

from .elimination import Elimination, Tower
from .polynomials import Budget, Poly, coefficients, distinct, factors, has_one_sign, resultant
from .solutions import Number, Solution, evaluate, may_be_zero, middle, real_roots, solve


def sample(tower: Tower, budget: Budget, given: Mapping[int, Number] | None = None) -> Solution | None:
    """One positive solution, or None if no open set of the free variables has any."""
    for values in _cells(tower.borders(budget), tower.free, dict(given or {}), budget):
        if found := solve(tower, values, 400):
            return found[0]
    return None


def reaches(tower: Tower, point: Solution) -> bool:
    """Whether `point` is a limit of the tower's positive solutions."""
    present = {*tower.free, *(variable for variable, _ in tower.levels)}
    if any(value > 0 for i, value in point.items() if i not in present):
        return False
    with flint.ctx.workprec(400):
        if not all(may_be_zero(evaluate(equation, point)) for _, equation in tower.levels):
            return False
    generator = random.Random(0)
    for _ in range(60):
        nudges = (flint.fmpq(generator.choice((-1, 1)), 2 ** generator.randint(150, 300)) for _ in tower.free)
        values = {
            i: middle(point[i]) * (1 + nudge) or abs(nudge)
            for i, nudge in zip(tower.free, nudges, strict=True)
        }
        for near in solve(tower, values):
            if all(abs(middle(near[i]) - middle(point[i])) * 10**9 <= (middle(point[i]) or 1) for i in near):
                return True
    return False


def between(low: Number, high: Number) -> Number:
    """A simple fraction in the middle half of an interval."""
    low, high = middle(low), middle(high)
    step = flint.fmpq(2) ** int((high - low).p.bit_length() - (high - low).q.bit_length() - 2)
    return ((low + high) / 2 / step).round() * step


def _cells(borders: list[Poly], free: Sequence[int], given: Solution, budget: Budget) -> Iterator[Solution]:
    """A point in each piece into which the zeros of `borders` cut the positive orthant."""
    budget.check()
    if not free:
        yield given
        return
    variable, *rest = free
    crossing = [poly for poly in borders if poly.degrees()[variable] > 0 and not has_one_sign(poly)]
    below = [poly for poly in borders if poly.degrees()[variable] == 0]
    if rest:
        for poly in crossing:
            parts = coefficients(poly, variable)
            below += [parts[0], parts[-1], resultant(poly.derivative(variable), poly, variable)]
        for left, right in itertools.combinations(crossing, 2):
            budget.check()
            below.append(resultant(left, right, variable))
    for values in _cells(distinct(f for poly in below for f in factors(poly)), rest, given, budget):
        with flint.ctx.workprec(200):
            roots = [
                middle(root)
                for poly in crossing
                for root in real_roots([evaluate(part, values) for part in coefficients(poly, variable)])
            ]
        edges = sorted({flint.fmpq(0), *(root for root in roots if root > 0)})
        for low, high in itertools.pairwise([*edges, 2 * edges[-1] + 2]):
            yield values | {variable: between(low, high)}


def holds(larger: Tower, smaller: Tower, member: Solution) -> bool:
    """Whether the family `smaller`, of which `member` is a solution, lies in the closure of `larger`."""
    if len(larger.free) <= len(smaller.free) or not reaches(larger, member):
        return False
    # Families may cross at a simple point, so try a neighbour too.
    nudged = {i: member[i] * (1 + flint.fmpq(1, 1009 * (i + 7))) for i in smaller.free}
    return all(reaches(larger, member | other) for other in solve(smaller, nudged, 400)[:1])


def singular_parts(tower: Tower, elimination: Elimination) -> list[Tower]:
    """Where roots of the tower's equations meet. Real solutions may hide there, as in x² + y² = 0."""
    equations = [equation for _, equation in tower.levels]
    return [
        part
        for variable, equation in tower.levels
        if equation.degrees()[variable] > 1
        for part in elimination.towers([*equations, equation.derivative(variable)], tower.nonzero)
    ]
