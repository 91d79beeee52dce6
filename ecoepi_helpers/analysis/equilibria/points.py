"""Every non-negative equilibrium of a model, with its stability."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, overload

import flint
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...algebra import families
from ...algebra.elimination import Tower
from ...algebra.polynomials import NotExactError, Poly, allowance
from ...algebra.solutions import Solution, solve, to_ball, to_exact, to_float
from ...basics import formatting
from ...basics.errors import InputError
from ...basics.table import Table, Tabular
from ...model.model import Model
from ...model.numbers import read_count
from .faces import Face, Faces
from .populations import Populations
from .search import Conditions
from .stability import PRECISE_BITS, linearise

WORK = 5e6


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Populations):
    """One equilibrium, or one member of a family of them.

    Attributes
    ----------
    state
        Each population. An absent one is exactly 0.
    eigenvalues
        Of the Jacobian, largest real part first; NaN if the Jacobian does not exist.
    stability
        "stable", "unstable", or "undecided" where the linearisation does not decide or does not exist.
    kind
        "node", "focus", "saddle" or "saddle-focus"; empty if an eigenvalue has real part 0.
    isolated
        False for a family, and for a point that a family comes arbitrarily close to.
    family
        What the members of the family satisfy, if this point stands for one; else empty.
    """

    state: dict[str, float]
    eigenvalues: NDArray[np.complex128]
    stability: str
    kind: str
    isolated: bool = True
    family: str = ""
    _exact: Callable[[int], list[Any]] | None = field(default=None)

    def enclosure(self, bits: int = 200) -> tuple[Any, ...] | None:
        """`flint.arb` balls, accurate to `bits` bits, that contain the exact coordinates.

        None if the point was found numerically or is not isolated.
        """
        bits = read_count(bits, "bits")
        if self._exact is None or not self.isolated:
            return None
        return tuple(to_ball(value, bits + 8) for value in self._exact(bits + 8))

    def describe(self) -> str:
        """The stability in words, such as `stable focus`."""
        if not self.isolated:
            return f"{self.stability} ({'family' if self.family else 'not isolated'})"
        if np.isnan(self.eigenvalues).any():
            return f"{self.stability} (no Jacobian)"
        return f"{self.stability} {self.kind}".rstrip()

    def __repr__(self) -> str:
        return f"{formatting.assignments(self.state)}: {self.describe()}"

    def __getstate__(self) -> dict[str, Any]:
        # FLINT's polynomials cannot be pickled.
        return self.__dict__ | {"_exact": None}


class Equilibria(Tabular, Sequence[Equilibrium]):
    """A model's equilibria, fewest populations first. `complete` is True only if none can be missing."""

    def __init__(self, model: Model, points: Iterable[Equilibrium], *, complete: bool) -> None:
        self.model, self.complete = model, complete
        self._points = tuple(points)

    @overload
    def __getitem__(self, index: int) -> Equilibrium: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Equilibrium]: ...
    def __getitem__(self, index: int | slice) -> Equilibrium | Sequence[Equilibrium]:
        return self._points[index]

    def __len__(self) -> int:
        return len(self._points)

    @property
    def stable(self) -> list[Equilibrium]:
        """The stable points."""
        return [point for point in self if point.stability == "stable"]

    def on(self, present: str | Iterable[str]) -> list[Equilibrium]:
        """The points at which exactly these populations are present, as in `on("x y")`."""
        names = present.replace(",", " ").split() if isinstance(present, str) else present
        wanted = {self.model.states[self.model.system.state_index(name)] for name in names}
        return [point for point in self if set(point.present) == wanted]

    def only(self, present: str | Iterable[str]) -> Equilibrium:
        """The one point at which exactly these populations are present."""
        found = self.on(present)
        if len(found) != 1:
            count = formatting.counted(len(found), "equilibrium", "equilibria")
            raise InputError(
                f"Found {count} with exactly {present!r} present at these values, not one. "
                "`on` returns a list of any length."
            )
        return found[0]

    def table(self) -> Table:
        """A row for each point."""
        rows = [(*p.state.values(), p.describe(), formatting.spectrum(p.eigenvalues)) for p in self]
        notes = [
            "These are all the non-negative equilibria (exact elimination)."
            if self.complete
            else "The search was partly numerical, so there may be more equilibria."
        ]
        notes += [
            f"Row {i} is one member of a family: {p.family}." for i, p in enumerate(self, 1) if p.family
        ]
        return Table([*self.model.states, "stability", "eigenvalues"], rows, note=" ".join(notes))


def equilibria(model: Model) -> Equilibria:
    """Every non-negative equilibrium of `model`, on every face, with no starting guess.

    Rational equations are solved by exact elimination. Others, and those too large for that, are searched
    numerically, and then `complete` is False.

    Examples
    --------
    >>> equilibria(Model({"x": "x*(1 - x/K)"}, {"K": 4})).stable
    [x = 4: stable node]
    """
    if not isinstance(model, Model):
        raise InputError(f"equilibria needs a Model, not {type(model).__name__}.")
    faces = Faces(model)
    points: list[Equilibrium] = []
    known_families: list[Tower] = []
    complete = True
    # Large faces come first, so that a family is known before the points on its border.
    for face in reversed(list(faces)):
        try:
            with allowance(WORK):
                found = _eliminated(faces, face, known_families)
        except NotExactError:
            found, complete = _searched(faces, face), complete and not face
        points[:0] = sorted(found, key=lambda point: [float(f"{x:.12g}") for x in point.state.values()])
    return Equilibria(model, points, complete=complete)


def _eliminated(faces: Faces, face: Face, known: list[Tower]) -> list[Equilibrium]:
    points, inside = [], []
    zeros = dict.fromkeys(faces.absent(face), flint.fmpq(0))
    waiting = faces.towers(face)
    while waiting:
        tower = max(waiting, key=lambda tower: len(tower.free))
        waiting.remove(tower)
        if tower.free:
            waiting += families.singular_parts(tower, faces.elimination(face))
            member = families.sample(tower)
            if member is not None and not any(families.holds(k, tower, member | zeros) for k in known):
                known.append(tower)
                inside.append(tower)
                point = _exact_point(faces, member, lambda _, member=member: member)
                points.append(_not_isolated(point, _family_text(faces, face, tower)))
            continue
        for index, solution in enumerate(solve(tower, {})):
            refine = partial(_refined, tower, index)
            near = [k for k in known if families.reaches(k, refine(PRECISE_BITS) | zeros)]
            if not any(k in inside for k in near):
                point = _exact_point(faces, solution, refine)
                points.append(_not_isolated(point) if near else point)
    return points


def _refined(tower: Tower, index: int, bits: int) -> Solution:
    return solve(tower, {}, bits)[index]


def _exact_point(faces: Faces, solution: Solution, refine: Callable[..., Solution]) -> Equilibrium:
    def coordinates(bits: int) -> list[Any]:
        refined = refine(bits)
        return [refined.get(i, flint.fmpq(0)) for i in range(faces.size)]

    def precise() -> list[Fraction]:
        return [to_exact(value) for value in coordinates(PRECISE_BITS)]

    state = [to_float(solution[i]) if i in solution else 0.0 for i in range(faces.size)]
    return replace(_point(faces.model, state, precise), _exact=coordinates)


def _searched(faces: Faces, face: Face) -> list[Equilibrium]:
    model, rates = faces.model, faces.formulas(face)
    if rates is None:
        return []
    conditions = Conditions(model.system, face, rates)
    found = (
        conditions.search(model.exact_values)
        if face
        else [conditions.polish(np.empty(0), model.exact_values)]
    )
    points = []
    for state, error, family in filter(None, found):
        point = _point(model, [float(value) for value in state], partial(list, state), error)
        points.append(_not_isolated(point, "its equations are not known") if family else point)
    return points


def _point(
    model: Model, state: list[float], precise: Callable[[], list[Fraction]], error: float = 0.0
) -> Equilibrium:
    spectrum = linearise(model.system, state, model.values, lambda: (precise(), model.exact_values), error)
    named = dict(zip(model.states, state, strict=True))
    return Equilibrium(named, spectrum.eigenvalues, spectrum.stability, spectrum.kind)


def _not_isolated(point: Equilibrium, family: str = "") -> Equilibrium:
    return replace(point, stability="undecided", kind="", isolated=False, family=family)


def _family_text(faces: Faces, face: Face, tower: Tower) -> str:
    symbols = faces.system.state_symbols

    def formula(poly: Poly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Rational(int(c.p), int(c.q)) * sp.Mul(*map(sp.Pow, symbols, map(int, powers)))
                for powers, c in poly.terms()
            )
        )

    solved: dict[sp.Symbol, sp.Expr] = {}
    implicit = []
    for variable, parts in tower.steps:
        terms = [formula(part).xreplace(solved) for part in parts]
        if len(terms) == 2:
            solved[symbols[variable]] = sp.factor(-terms[0] / terms[1])
        else:
            implicit.append(f"{sp.Add(*(t * symbols[variable] ** k for k, t in enumerate(terms)))} = 0")
    solved |= {symbols[i]: sp.S.Zero for i in faces.absent(face)}
    equations = [f"{symbol} = {solved[symbol]}" for symbol in symbols if symbol in solved] + implicit
    free = " and ".join(str(symbols[i]) for i in tower.free)
    return ", ".join([*equations, f"{free} free"])
