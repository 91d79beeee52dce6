"""A model's equations on each face of the orthant, where some populations are absent."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import flint
import sympy as sp

from ...algebra.elimination import Elimination, Tower
from ...algebra.polynomials import NotExactError, has_one_sign
from ...algebra.rational import Ratio, to_ratio
from ...basics.errors import SolverError
from ...model.model import Model

Face = tuple[int, ...]
MAX_STATES = 12


class Faces:
    """The faces of a model at its values. A face is the tuple of the positions of its present states.

    If `varied` names a parameter, that one stays a variable, numbered after the states. It is taken to
    be positive unless `signed`. One more variable is left spare, for an eigenvalue.
    """

    def __init__(self, model: Model, varied: str | None = None, *, signed: bool = False) -> None:
        self.model, self.system, self.signed = model, model.system, signed
        self.size = len(model.states)
        if self.size > MAX_STATES:
            raise SolverError(
                f"A model of {self.size} states has too many faces to search. The limit is {MAX_STATES}."
            )
        self.varied = None if varied is None else self.system.parameter_index(varied)
        ring = flint.fmpq_mpoly_ctx.get(("x", self.size + 2), "lex")
        values = [ring.constant(flint.fmpq(*value.as_integer_ratio())) for value in model.exact_values]
        signs: list[int | None] = [(value > 0) - (value < 0) for value in model.values]
        if self.varied is not None:
            values[self.varied], signs[self.varied] = ring.gen(self.size), None if signed else 1
        self._signs = tuple(signs)
        self._meanings = dict(zip(self.system.symbols.values(), [*ring.gens()[:-2], *values], strict=True))
        self._whole = [self._ratio(rate) for rate in self.system.rates]

    def __iter__(self) -> Iterator[Face]:
        """Every face, fewest populations first."""
        for count in range(self.size + 1):
            yield from itertools.combinations(range(self.size), count)

    def absent(self, face: Face) -> Face:
        """The positions of the states that are 0 on `face`."""
        return tuple(i for i in range(self.size) if i not in face)

    def exact_values(self, value: Fraction) -> tuple[Fraction, ...]:
        """The parameter values, with `value` for the varied one."""
        return tuple(value if i == self.varied else old for i, old in enumerate(self.model.exact_values))

    def formulas(self, face: Face) -> list[sp.Expr] | None:
        """The rates on `face`, or None if one of them has no limit there."""
        found = [self._restricted(rate, face) for rate in self.system.rates]
        return None if any(rate is None for rate in found) else found

    def towers(self, face: Face) -> list[Tower]:
        """The equilibrium conditions inside `face`, in triangular form.

        Raises `NotExactError` if they are not rational or too large.
        """
        rates, rational = [], True
        for rate, whole in zip(self.system.rates, self._whole, strict=True):
            try:
                ratio = self._on_face(rate, whole, face)
            except NotExactError:
                rational = False
                continue
            if ratio is None or has_one_sign(ratio.top, self.size if self.signed else None):
                return []
            rates.append(ratio)
        if not rational:
            raise NotExactError
        return self.elimination(face).towers([r.top for r in rates], [r.bottom for r in rates])

    def elimination(self, face: Face) -> Elimination:
        """The solver for the populations of `face`."""
        return Elimination(face, self.size, self.signed)

    def jacobian(self, face: Face, among: Sequence[int]) -> list[list[Ratio]] | None:
        """The Jacobian `among` some states, on `face`, as rational functions; None if it has no limit."""
        entries = []
        for i, j in itertools.product(among, repeat=2):
            whole = self._derivatives[i][j]
            if whole is None:
                entry = self._on_face(self.system.jacobian[i, j], None, face)
            else:
                entry = whole.on_face(self.absent(face))
            if entry is None:
                return None
            entries.append(entry)
        return [entries[i * len(among) : (i + 1) * len(among)] for i in range(len(among))]

    @cached_property
    def _derivatives(self) -> list[list[Ratio | None]]:
        return [[whole and whole.derivative(j) for j in range(self.size)] for whole in self._whole]

    def _ratio(self, formula: sp.Expr) -> Ratio | None:
        try:
            return to_ratio(formula, self._meanings)
        except NotExactError:
            return None
        except ZeroDivisionError:
            raise self._undefined(formula) from None

    def _on_face(self, formula: sp.Expr, whole: Ratio | None, face: Face) -> Ratio | None:
        if whole is not None:
            return whole.on_face(self.absent(face))
        if self._restricted(formula, tuple(range(self.size))) is None:
            raise self._undefined(formula)
        restricted = self._restricted(formula, face)
        try:
            return None if restricted is None else to_ratio(restricted, self._meanings)
        except ZeroDivisionError:
            return None

    def _restricted(self, formula: sp.Expr, face: Face) -> sp.Expr | None:
        used = self.system.derived(("symbols", formula), lambda: formula.free_symbols)
        absent = tuple(s for i, s in enumerate(self.system.state_symbols) if i not in face and s in used)
        signs = dict.fromkeys(self.system.state_symbols, 1)
        signs |= dict(zip(self.system.parameter_symbols, self._signs, strict=True))
        key = ("on a face", formula, absent, self._signs)
        return self.system.derived(key, lambda: _limit(formula, absent, signs))

    def _undefined(self, formula: sp.Expr) -> SolverError:
        return SolverError(
            f"{formula} is undefined at these parameter values, for instance by a division by zero. "
            "Change the parameter that causes it."
        )


def _limit(formula: sp.Expr, absent: tuple[sp.Symbol, ...], signs: dict) -> sp.Expr | None:
    """`formula` as the `absent` states go to 0, if that is finite and the same from every direction."""
    # Knowing the signs lets SymPy settle 0**n and max(x, 0).
    kinds = {1: {"positive": True}, -1: {"negative": True}, None: {"real": True}}
    known = {old: sp.Dummy(**kinds[sign]) if sign != 0 else sp.S.Zero for old, sign in signs.items()}
    small = sp.Dummy(positive=True)

    def finite(term: sp.Expr) -> bool:
        return not term.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit, sp.AccumBounds)

    def limit(term: sp.Expr) -> sp.Expr:
        try:
            if finite(plain := term.xreplace(known | dict.fromkeys(absent, sp.S.Zero))):
                return plain
        except ValueError:  # min and max refuse what is not a number
            pass
        if term.is_Add or term.is_Mul:
            parts = [limit(part) for part in term.args]
            if all(map(finite, parts)) and not term.func(*parts).has(*(known[s] for s in absent)):
                return term.func(*parts)
        try:
            return sp.limit(term.xreplace(known | {s: small * known[s] for s in absent}), small, 0)
        except (NotImplementedError, ValueError, TypeError, sp.PoleError):
            return sp.nan

    found = limit(formula)
    if not finite(found) or found.has(*(known[state] for state in absent)):
        return None
    return found.xreplace({new: old for old, new in known.items() if new != 0})
