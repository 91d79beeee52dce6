"""A model's equations on each face of the orthant, where some populations are absent."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import flint
import numpy as np
import sympy as sp

from ...algebra.elimination import Elimination, Tower
from ...algebra.polynomials import NotExactError, Poly, allowance, has_one_sign, spend
from ...algebra.rational import Ratio, to_ratio
from ...basics.errors import SolverError
from ...model.model import Model
from .pieces import SWITCHES, Piece, Test, pieces
from .program import Program, program
from .support import ANY, POSITIVE, ZERO, Face, Signs, possible_faces, signs
from .totals import Totals

Result = TypeVar("Result")
MAX_STATES = 100
MAX_FACES = 4096
# Exact work for one face and for all. Once half is spent, only easy faces get any.
FACE_WORK, EASY_WORK, ALL_WORK = 2e6, 5e4, 1.2e7


class Faces:
    """The faces of a model at its values. A face is the tuple of the positions of its present states.

    If `varied` names a parameter, that one stays a variable, numbered after the states. It is taken to
    be positive unless `signed`. One more variable is left spare, for an eigenvalue. With a `start`, its
    conserved totals join the equations. `singular` gathers the faces on which a rate has no limit.
    """

    def __init__(
        self, model: Model, start: object = None, varied: str | None = None, *, signed: bool = False
    ) -> None:
        model.system.require_autonomous("Equilibria")
        self.size, self.signed = len(model.states), signed
        if self.size > MAX_STATES:
            raise SolverError(f"A model of {self.size} states is too large. The limit is {MAX_STATES}.")
        self.varying = {} if varied is None else {varied: None if signed else 1}
        self.model = model = model.specialised(self.varying)
        self.system = system = model.system
        self.varied = None if varied is None else system.parameter_index(varied)
        self.symbols = () if self.varied is None else (system.parameter_symbols[self.varied],)
        self.totals = Totals(model, start, self.varied)
        self.has_switches = system.derived(
            "switched", lambda: sp.Tuple(*system.rates).has(*SWITCHES, sp.floor)
        )
        self.singular: set[Face] = set()
        self._exact_values, self._work = model.exact_values, ALL_WORK

        ring = flint.fmpq_mpoly_ctx.get(("x", self.size + 2), "lex")
        values = [ring.constant(flint.fmpq(*value.as_integer_ratio())) for value in self._exact_values]
        self._meanings = dict(zip(system.parameter_symbols, values, strict=True))
        self._meanings |= dict(zip(system.state_symbols + self.symbols, ring.gens(), strict=False))
        self._ratio, self._on_face = cache(self._convert), cache(self._restrict)
        self._slope, self._towers = cache(self._derive), cache(self._eliminate)

        self._pieces = system.derived("pieces", lambda: pieces(system.rates))
        if self._pieces is not None:
            undefined = list(map(self._undefined, self._pieces))
            if all(formula is not None for formula in undefined):
                raise SolverError(
                    f"{undefined[0]} is undefined at these parameter values, for instance by a division by "
                    "zero. Change the parameter that causes it."
                )
            self._pieces = [p for p, formula in zip(self._pieces, undefined, strict=True) if formula is None]
        self._signs = self._constant_signs()

    def __iter__(self) -> Iterator[Face]:
        """Every face that may hold an equilibrium, fewest populations first."""
        equations = (*self.system.rates, *self.totals.equations)

        def build() -> list[Face]:
            found = possible_faces(equations, self.system.state_symbols, self._signs)
            return sorted(itertools.islice(found, MAX_FACES + 1), key=lambda face: (len(face), face))

        faces = self.system.derived(("faces", equations, *self._signs.values()), build)
        if len(faces) > MAX_FACES:
            raise SolverError(
                f"These {self.size} states can be present in more than {MAX_FACES:,} combinations, which is "
                "too many to search. Leave some populations out of the model, or simulate it."
            )
        return iter(faces)

    def absent(self, face: Face) -> Face:
        """The positions of the states that are 0 on `face`."""
        return tuple(i for i in range(self.size) if i not in face)

    def values(self, value: Any = None) -> list[Any]:
        """The parameter values as floats, with `value` for the varied one."""
        return [value if i == self.varied else old for i, old in enumerate(self.model.values)]

    def exact_values(self, value: Any = None) -> list[Any]:
        """The parameter values as fractions, with `value` for the varied one."""
        return [value if i == self.varied else old for i, old in enumerate(self._exact_values)]

    def program(self, formulas: Iterable[sp.Expr], by: Iterable[int] = ()) -> Program:
        """Code for formulas, with their derivatives by some states and then by the varied parameter."""
        states = self.system.state_symbols
        by_symbols = (*(states[i] for i in by), *self.symbols)
        return program(tuple(formulas), states, self.system.parameter_symbols, by_symbols)

    def formulas(self, face: Face) -> dict[int, sp.Expr] | None:
        """The rates that can be non-zero on `face`, as limits if need be; None if one of them has none."""
        known = self._signs | {
            x: POSITIVE if i in face else ZERO for i, x in enumerate(self.system.state_symbols)
        }
        rates = {i: rate for i, rate in enumerate(self.system.rates) if signs(rate, known) != ZERO}
        trial = [float(i in face) for i in range(self.size)] + self.values(1.0)
        for i, row in zip(rates, self.program(rates.values(), face).floats(trial)[0], strict=True):
            if not np.isfinite(row).all():
                rates[i] = self.model.on_face(rates[i], self.absent(face), self.varying)
            if rates[i] is None:
                self.singular.add(face)
                return None
        return rates

    def exactly(self, work: Callable[..., Result], *arguments: Any) -> Result | None:
        """The result of exact work on one face, or None if that does not apply or would take too long."""
        granted = min(self._work, FACE_WORK if 2 * self._work > ALL_WORK else EASY_WORK)
        with allowance(granted) as account:
            try:
                return work(*arguments)
            except NotExactError:
                return None
            finally:
                self._work -= granted - account.left

    def towers(self, face: Face) -> Iterator[tuple[Tower, Piece]]:
        """The equilibrium conditions inside `face` in triangular form, each with its piece of the rates."""
        if self._pieces is None:
            raise NotExactError
        absent = self.absent(face)
        for piece in self._pieces:
            spend(20 * (self.size + len(piece.tests)))
            formulas = (*piece.rates, *self.totals.equations)
            ratios = [self._on_face(formula, absent) for formula in formulas]
            if any(isinstance(ratio, Ratio) and self._has_one_sign(ratio.top) for ratio in ratios):
                continue
            if (conditions := self._conditions(piece.tests, absent)) is None:
                continue
            if any(ratio is None for ratio in ratios):
                # A rate whose numerator stays is infinite, and so plainly at no equilibrium.
                undefined = (
                    self._ratio(f) for f, ratio in zip(formulas, ratios, strict=True) if ratio is None
                )
                if all(whole is None or whole.top.subs(dict.fromkeys(absent, 0)) == 0 for whole in undefined):
                    self.singular.add(face)
            elif any(ratio is NotExactError for ratio in ratios):
                raise NotExactError
            else:
                for tower in self._towers(face, _Equations(ratios)):
                    yield replace(tower, conditions=conditions) if conditions else tower, piece

    def elimination(self, face: Face) -> Elimination:
        """The solver for the populations of `face`."""
        return Elimination(face, self.size, self.signed)

    def jacobian(self, piece: Piece, face: Face, among: Sequence[int]) -> list[list[Ratio]] | None:
        """The Jacobian `among` some states, on `face`, as rational functions; None if it has no limit."""
        entries = []
        spend(20 * len(among) ** 2)
        for i, j in itertools.product(among, repeat=2):
            if self._ratio(piece.rates[i]) is None:
                slope = piece.rates[i].diff(self.system.state_symbols[j])
                entries.append(self._on_face(slope, self.absent(face)))
            else:
                entries.append(self._slope(piece.rates[i], j).on_face(self.absent(face)))
            if entries[-1] is None:
                return None
        if any(entry is NotExactError for entry in entries):
            raise NotExactError
        return [entries[i * len(among) : (i + 1) * len(among)] for i in range(len(among))]

    def _eliminate(self, face: Face, ratios: _Equations) -> list[Tower]:
        return self.elimination(face).towers([r.top for r in ratios], [r.bottom for r in ratios])

    def _convert(self, formula: sp.Expr) -> Ratio | None:
        try:
            with allowance(4 * EASY_WORK):
                return to_ratio(formula, self._meanings)
        except NotExactError:
            return None

    def _derive(self, formula: sp.Expr, variable: int) -> Ratio:
        return self._ratio(formula).derivative(variable)  # type: ignore[union-attr]

    def _restrict(self, formula: sp.Expr, absent: Face) -> Any:
        """A `Ratio`; None if there is no limit; `NotExactError` if it is not rational."""
        try:
            if (whole := self._ratio(formula)) is not None:
                return whole.on_face(absent)
            restricted = self.model.on_face(formula, absent, self.varying)
            return None if restricted is None else self._ratio(restricted) or NotExactError
        except ZeroDivisionError:
            return None

    def _conditions(self, tests: Iterable[Test], absent: Face) -> tuple[tuple[Poly, bool], ...] | None:
        """Polynomials that are positive where the tests hold on a face; None if they plainly do not."""
        found, zeros = [], dict.fromkeys(absent, 0)
        for gap, strict, jumps in tests:
            if (ratio := self._ratio(gap)) is None:
                raise NotExactError
            side = ratio.top * ratio.bottom
            if not jumps and side != 0:
                # So min(a*I, b*I) at I = 0 takes the piece that a rare I would meet.
                side /= side.term_content().subs({self.size: 1})
            side = side.subs(zeros)
            if side == 0 and ratio.top != 0 and (self.varying or ratio.bottom.subs(zeros) == 0):
                raise NotExactError  # pieces meet all along the face, and may differ in slope or limit
            if side != 0 and not self._has_one_sign(side):
                found.append((side, strict))
            elif strict if side == 0 else side.leading_coefficient() < 0:
                return None
        return tuple(found)

    def _has_one_sign(self, poly: Poly) -> bool:
        return has_one_sign(poly, self.size if self.signed else None)

    def _undefined(self, piece: Piece) -> sp.Expr | None:
        """A formula of the piece that the parameter values leave undefined everywhere, if there is one."""
        for formula in (*piece.rates, *(test.gap for test in piece.tests)):
            try:
                if self._ratio(formula) is None and self.model.on_face(formula, (), self.varying) is None:
                    return formula
            except ZeroDivisionError:
                return formula
        return None

    def _constant_signs(self) -> dict[sp.Expr, Signs]:
        """The signs of the parameters, and of sums of them such as 1 - p."""
        system = self.system

        def constants() -> list[sp.Expr]:
            sums = (
                part for part in sp.Tuple(*system.rates).atoms(sp.Add) if not part.has(*system.state_symbols)
            )
            return [*system.parameter_symbols, *sorted(sums, key=sp.default_sort_key)]

        found: dict[sp.Expr, Signs] = dict.fromkeys(self.symbols, ANY if self.signed else POSITIVE)
        for part in system.derived("constants", constants):
            if part.is_Symbol or not part.has(*self.symbols):
                try:
                    ratio = self._ratio(part)
                except ZeroDivisionError:
                    ratio = None
                if ratio is not None and ratio.top.is_constant():
                    value = (ratio.top / ratio.bottom).leading_coefficient()
                    found[part] = ((value > 0) - (value < 0),) * 2
        return found


class _Equations(list[Ratio]):
    """Ratios that can key a cache, since pieces often agree on a face."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(tuple(ratio.top.coeffs()[:2]) for ratio in self))
