"""The equations of a model in logarithms, on the face where some populations are exactly zero."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ...basics.errors import SolverError
from ...model.arithmetic import rational
from ...model.model import Model
from .log_form import compile_in_logs

Array = NDArray[np.float64]
Compiled = Callable[..., list[float]]
UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds, sp.Limit)


class Flow:
    """A model with the populations at the positions `absent` held at zero.

    Every compiled function takes the logarithms of the other, `live`, populations and `model.values`.
    """

    def __init__(self, model: Model, absent: Iterable[int] = ()) -> None:
        self.model, self.system = model, model.system
        self.absent = tuple(sorted(map(int, absent)))
        self.live = [i for i in range(len(model.states)) if i not in self.absent]
        self._symbols = [self.system.state_symbols[i] for i in self.live]
        # A zero parameter removes terms, and 0**p depends on p: these values shape the formulas.
        exponents = self.system.derived("exponents", self.exponents) if self.absent else ()
        self._fixed = tuple(
            (symbol, value)
            for symbol, value in zip(self.system.parameter_symbols, model.values, strict=True)
            if value == 0 or symbol in exponents
        )

    @classmethod
    def through(cls, model: Model, zero: Iterable[int], *, generic: bool = False) -> Flow:
        """The flow on which as many of the `zero` populations as possible stay zero for ever.

        With `generic`, terms that cancel only at the model's own values count as feeding them.
        """
        flow = cls(model, zero)
        while fed := [
            i for i in flow.absent if not (flow.rates[i] == 0 if generic else flow.vanishes(flow.rates[i]))
        ]:
            flow = cls(model, set(flow.absent) - set(fed))
        return flow

    @property
    def rates(self) -> list[sp.Expr]:
        """Every population's rate of change on the face."""
        return self.system.derived(self.key("rates"), lambda: list(map(self.restrict, self.system.rates)))

    def vanishes(self, formula: sp.Expr) -> bool:
        """Whether a formula is zero for all populations, at the model's parameter values."""
        if formula == 0:
            return True
        values = zip(self.system.parameter_symbols, self.model.values, strict=True)
        return bool(formula.xreplace({s: sp.Float(v) for s, v in values if formula.has(s)}).is_zero)

    def restrict(self, formula: sp.Expr) -> sp.Expr:
        """A formula's limit on the face, or NaN if it has none."""
        absent = [self.system.state_symbols[i] for i in self.absent]
        return limit_at_zero(self.with_fixed_values(formula), absent)

    def with_fixed_values(self, formula: sp.Expr) -> sp.Expr:
        """A formula with the values of the parameters that are 0 or, on a face, are exponents."""
        return formula.xreplace({symbol: rational(value) for symbol, value in self._fixed})

    def speeds(self) -> Compiled:
        """The rates of change of all populations."""
        return self._compile("speeds", lambda: [(rate, 1) for rate in self.rates])

    def growth(self) -> Compiled:
        """The per-capita rates of the live populations, which are the rates of their logarithms."""
        pairs = zip(self.live, self._symbols, strict=True)
        return self._compile("growth", lambda: [(self.rates[i], 1 / x) for i, x in pairs])

    def growth_and_slopes(self) -> Compiled:
        """`growth`, followed by its derivatives by the logarithms, row by row."""

        def terms() -> list[tuple[sp.Expr, sp.Expr]]:
            growth = [
                sp.Add(*(term / x for term in sp.Add.make_args(self.rates[i])))
                for i, x in zip(self.live, self._symbols, strict=True)
            ]
            return [(g, 1) for g in growth] + [(g.diff(x), x) for g in growth for x in self._symbols]

        return self._compile("slopes", terms)

    def across(self, group: Sequence[int]) -> Compiled:
        """The rows and columns of the ordinary Jacobian that belong to a `group` of absent populations."""
        rates = self.system.rates
        return self._compile(
            ("across", tuple(group)), lambda: [(self.slope(rates[i], j), 1) for i in group for j in group]
        )

    def groups(self) -> list[list[int]]:
        """The absent populations, in groups whose members give rise to one another when rare."""

        def build() -> list[list[int]]:
            links = [[self.slope(self.system.rates[i], j) != 0 for j in self.absent] for i in self.absent]
            return [[self.absent[k] for k in group] for group in linked_groups(links)]

        return self.system.derived(self.key("groups"), build)

    def slope(self, formula: sp.Expr, column: int) -> sp.Expr:
        """A formula's derivative by one population on the face, the other absent ones being zero already."""
        others = Flow(self.model, set(self.absent) - {column})
        return self.restrict(others.restrict(formula).diff(self.system.state_symbols[column]))

    def describe(self) -> str:
        """Where the face is, as in ` at y = z = 0`."""
        return f" at {' = '.join(self.model.states[i] for i in self.absent)} = 0" if self.absent else ""

    def _compile(self, kind: Hashable, terms: Callable[[], list[tuple[sp.Expr, sp.Expr]]]) -> Compiled:
        def build() -> Compiled:
            formulas = terms()
            if any(formula.has(*UNDEFINED) for formula, _ in formulas):
                what = "equations" if kind in ("speeds", "growth") else "equations' derivatives"
                raise SolverError(
                    f"The {what} are undefined{self.describe()} with these parameter values. "
                    "Look for a division by zero, or a root or logarithm of zero."
                )
            return compile_in_logs(formulas, self._symbols, self.system.parameter_symbols)

        return self.system.derived(self.key(kind), build)

    def key(self, kind: Hashable) -> Hashable:
        """A key under which to cache something derived from the formulas on this face."""
        return ("flow", kind, self.absent, self._fixed)

    def exponents(self) -> set[sp.Symbol]:
        """The symbols that occur in an exponent."""
        powers = (power for rate in self.system.rates for power in rate.atoms(sp.Pow))
        return {symbol for power in powers for symbol in power.exp.free_symbols}


def linked_groups(links: Sequence[Sequence[bool]]) -> list[list[int]]:
    """The positions that reach one another through a square table of links: its irreducible blocks."""
    count, labels = connected_components(np.reshape(links, (len(links),) * 2), connection="strong")
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


def limit_at_zero(formula: sp.Expr, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """The limit as the symbols fall to zero, or NaN if it is infinite or depends on which falls first."""
    direct = formula.xreplace(dict.fromkeys(symbols, sp.S.Zero))
    if not direct.has(*UNDEFINED):
        return direct
    one, other = (_iterated_limit(formula, order) for order in (symbols, symbols[::-1]))
    defined = [limit for limit in (one, other) if not limit.has(*UNDEFINED)]
    return defined[0] if defined and sp.expand(defined[0] - defined[-1]) == 0 else sp.nan


def _iterated_limit(formula: sp.Expr, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    for symbol in symbols:
        direct = formula.xreplace({symbol: sp.S.Zero})
        if direct.has(*UNDEFINED) and not formula.has(*UNDEFINED):
            try:
                direct = sp.limit(formula, symbol, 0, "+")
            except (NotImplementedError, ValueError, TypeError, sp.PoleError):
                return sp.nan
        formula = direct
    return formula
