"""Differential equations as symbols, before any parameter has a value."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import sympy as sp
from sympy.core.relational import Relational

from ..basics.errors import InputError, unknown_name
from ..basics.formulas import Formulas
from .arithmetic import Numbers, with_numbers
from .parser import check_name, plain, read_expression
from .typeset import typeset

Derived = TypeVar("Derived")


class System:
    """Autonomous differential equations, with everything that can be derived from them once.

    Parameters
    ----------
    equations
        For each state, its rate of change as text or as a SymPy expression.
    parameters
        The parameters' names, as a list or as one string separated by spaces.
    time
        The name of time when the equations are typeset.
    """

    def __init__(
        self, equations: Mapping[Any, Any], parameters: str | Iterable[Any] = (), *, time: str = "t"
    ):
        if not isinstance(equations, Mapping) or not equations:
            raise InputError('The equations must map each state to its rate, as in {"x": "r*x*(1 - x)"}.')
        self.time = check_name(time, "time")
        self.states = tuple(check_name(name, "state") for name in equations)
        names = parameters.split() if isinstance(parameters, str) else parameters
        self.parameter_names = tuple(check_name(name, "parameter") for name in names)
        spellings = [plain(name) for name in self.states + self.parameter_names]
        if repeated := [name for name in spellings if spellings.count(name) > 1]:
            raise InputError(f"{repeated[0]!r} names two things. Give each state and parameter its own name.")
        self.symbols = {name: sp.Symbol(name) for name in self.states + self.parameter_names}
        self.state_symbols = tuple(self.symbols[name] for name in self.states)
        self.parameter_symbols = tuple(self.symbols[name] for name in self.parameter_names)
        self.rates = tuple(
            self.read(rate, f"The equation for {name}")
            for name, rate in zip(self.states, equations.values(), strict=True)
        )
        self.typed = dict(zip(self.states, equations.values(), strict=True))
        # `with_values` makes copies in which some parameters are numbers.
        self.general = self
        self.typed_in: Numbers = ()
        self._derived: dict[Hashable, Any] = {}

    @property
    def equations(self) -> dict[str, sp.Expr]:
        """Each state's rate of change."""
        return dict(zip(self.states, self.rates, strict=True))

    @property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The derivatives of the rates (rows) by the states (columns)."""
        return self.derived("jacobian", lambda: sp.ImmutableMatrix(self.rates).jacobian(self.state_symbols))

    @property
    def switches(self) -> tuple[sp.Expr, ...]:
        """Formulas of which one changes sign wherever a rate jumps."""

        def build() -> tuple[sp.Expr, ...]:
            parts = sp.Tuple(*self.rates).atoms(Relational, sp.floor)
            found = {p.lhs - p.rhs if p.is_Relational else sp.sin(sp.pi * p.args[0]) for p in parts}
            return tuple(sorted(found, key=sp.default_sort_key))

        return self.derived("switches", build)

    def with_values(self, numbers: Numbers) -> System:
        """The system with `numbers` in the rates for some parameters, where that leaves them defined."""

        def build() -> System:
            special = copy.copy(self)
            special.typed_in, special._derived = numbers, {}
            pairs = ((rate, with_numbers(rate, numbers)) for rate in self.rates)
            special.rates = tuple(rate if typed is None else typed for rate, typed in pairs)
            return special

        return self.derived(("with values", numbers), build) if numbers else self

    def read(self, formula: object, what: str = "The formula") -> sp.Expr:
        """A formula in these states and parameters."""
        return read_expression(formula, self.symbols, what)

    def state_index(self, name: object) -> int:
        """The position of a state, or an error that suggests the nearest name."""
        return _index(name, self.states, "state")

    def parameter_index(self, name: object) -> int:
        """The position of a parameter, or an error that suggests the nearest name."""
        return _index(name, self.parameter_names, "parameter")

    def derived(self, key: Hashable, build: Callable[[], Derived]) -> Derived:
        """`build()`, computed once for each `key` and shared by every model with these equations."""
        if key not in self._derived:
            self._derived[key] = build()
        return self._derived[key]

    def compile(self, expressions: Sequence[sp.Expr], module: str = "math") -> Callable[..., list[Any]]:
        """A function `f(state, parameter_values)` that returns the values of `expressions`.

        `module` is "math" (fastest on floats), "numpy" (arrays) or "mpmath" (high precision).
        """
        return self.derived(
            ("compiled", tuple(expressions), module),
            lambda: compile_formulas([self.state_symbols, self.parameter_symbols], expressions, module),
        )

    def formulas(self) -> Formulas:
        """The equations, typeset."""
        time = sp.latex(sp.Symbol(self.time))
        lefts = (rf"\frac{{d{sp.latex(state)}}}{{d{time}}}" for state in self.state_symbols)
        return Formulas(zip(lefts, map(typeset, self.typed.values()), strict=True))

    def to_latex(self) -> str:
        """The equations as LaTeX."""
        return self.formulas().to_latex()

    def _repr_latex_(self) -> str:
        return self.formulas()._repr_latex_()

    def __repr__(self) -> str:
        return "\n".join(f"{name}' = {rate}" for name, rate in self.equations.items())

    def __getstate__(self) -> dict[str, Any]:
        # Compiled functions cannot be pickled; another process derives them again.
        return self.__dict__ | {"_derived": {}}


def compile_formulas(
    groups: Sequence[Sequence[sp.Symbol]], expressions: Sequence[sp.Expr], module: str
) -> Callable[..., list[Any]]:
    """A function that takes one sequence of values for each group of symbols."""
    # Users' names (`lambda`, `e`, `β`) stay out of the generated code.
    safe = {old: sp.Symbol(f"_v{i}") for i, old in enumerate(symbol for group in groups for symbol in group)}
    arguments = [[safe[symbol] for symbol in group] for group in groups]
    body = [sp.sympify(expression, strict=True).xreplace(safe) for expression in expressions]
    function: Callable[..., list[Any]] = sp.lambdify(arguments, body, module, cse=True, docstring_limit=0)
    return function


def _index(name: object, names: tuple[str, ...], kind: str) -> int:
    if isinstance(name, str) and name in names:
        return names.index(name)
    spellings = [plain(known) for known in names]
    if plain(str(name)) not in spellings:
        raise unknown_name(name, names, kind)
    return spellings.index(plain(str(name)))
