"""Conditions on the signs of irreducible polynomials, whose variables are all positive."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import flint

Signs = frozenset[int]
POSITIVE, ZERO, NEGATIVE = frozenset({1}), frozenset({0}), frozenset({-1})
NONZERO = POSITIVE | NEGATIVE
MAX_FACTORED = 400
MAX_TERMS = 2000
MAX_DEGREE = 60


class TooHardError(Exception):
    """The work allowed has been spent."""


class Work:
    """A count of steps that are left. Unlike a clock, it runs the same on every machine."""

    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: float) -> None:
        """Take these steps, or give up."""
        self.left -= int(steps)
        if self.left < 0:
            raise TooHardError


class Atom(NamedTuple):
    """The polynomial has one of these signs. `key` stands for it where it must be hashed."""

    key: str
    polynomial: Any
    signs: Signs


class Joined(NamedTuple):
    """All of the parts hold, or at least one."""

    all: bool
    parts: tuple[Formula, ...]


Formula = Atom | Joined
TRUE, FALSE = Joined(True, ()), Joined(False, ())


def join(all: bool, parts: Iterable[Formula]) -> Formula:
    """The conjunction or disjunction of `parts`, flattened. It stops at a part that settles it."""
    flat: list[Formula] = []
    for part in parts:
        if isinstance(part, Joined) and part.all == all:
            flat += part.parts
        elif isinstance(part, Joined) and not part.parts:
            return part
        else:
            flat.append(part)
    return flat[0] if len(flat) == 1 else Joined(all, tuple(flat))


def every(*parts: Formula) -> Formula:
    """All of `parts` hold."""
    return join(True, parts)


def sign(number: Any) -> int:
    """-1, 0 or 1."""
    return int(number > 0) - int(number < 0)


def evident_sign(polynomial: Any) -> int | None:
    """The sign that all the coefficients share, if they do."""
    coefficients = polynomial.coeffs() or [0]
    low, high = sign(min(coefficients)), sign(max(coefficients))
    return low if low == high else None


class Ring:
    """The polynomials in some positive variables, with the work that may still be spent on them."""

    def __init__(self, size: int, work: Work) -> None:
        self.context = flint.fmpq_mpoly_ctx.get(("u", max(size, 1)), "lex")
        self.variables = self.context.gens()
        self.work = work

    def times(self, left: Any, right: Any) -> Any:
        """A product, paid for before it is computed."""
        self.work.spend(3 + len(left) * len(right) / 10)
        if len(product := left * right) > 10 * MAX_TERMS:
            raise TooHardError
        return product

    def has_sign(self, signs: Signs, *product: Any) -> Formula:
        """The condition that a product of polynomials has one of `signs`, in terms of its factors."""
        known, factors = 1, []
        for polynomial in product:
            self.work.spend(20 + len(polynomial))
            if (evident := evident_sign(polynomial)) is not None:
                known *= evident
                continue
            if len(polynomial) > MAX_TERMS or polynomial.total_degree() > MAX_DEGREE:
                raise TooHardError
            self.work.spend(50 + 20 * len(polynomial))
            if len(polynomial) <= MAX_FACTORED:
                content, irreducibles = polynomial.factor()
            else:
                content = polynomial.leading_coefficient()
                irreducibles = [(polynomial / polynomial.term_content() / content, 1)]
            known *= sign(content)
            factors += [(base, count) for base, count in irreducibles if evident_sign(base) is None]
        if known == 0:
            return TRUE if 0 in signs else FALSE
        factors.sort(key=lambda factor: len(factor[0]))
        return self._product([(str(base), base, count) for base, count in factors], _times(signs, known))

    def _product(self, factors: Sequence[tuple[str, Any, int]], signs: Signs) -> Formula:
        if not factors:
            return TRUE if 1 in signs else FALSE
        self.work.spend(10)
        (key, base, count), rest = factors[0], factors[1:]
        if not rest:
            allowed = frozenset(s for s in (-1, 0, 1) if s**count in signs)
            return FALSE if not allowed else TRUE if len(allowed) == 3 else Atom(key, base, allowed)
        cases = [
            every(Atom(key, base, frozenset({s})), self._product(rest, _times(signs, s**count)))
            for s in (1, -1)
        ]
        return join(False, cases + [Atom(key, base, ZERO)] * (0 in signs))


def _times(signs: Signs, factor: int) -> Signs:
    return frozenset(s * factor for s in signs)
