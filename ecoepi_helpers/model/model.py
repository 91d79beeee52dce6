"""A system of equations together with values for its parameters."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..basics import formatting
from ..basics.errors import InputError, unknown_name
from .arithmetic import Numbers, rational, shaping, with_numbers
from .limits import limit
from .numbers import exact, read_number, read_numbers, split_list
from .parser import parse_condition
from .system import System

ROLES = ("prey", "susceptible", "infected", "predator")


class Model:
    """Differential equations for populations, with parameter values. A model never changes.

    Parameters
    ----------
    equations
        For each state, its rate of change as text or as a SymPy expression.
    parameters
        Each parameter's value.
    labels
        What states and parameters mean, in words, for tables, plots and sliders.
    roles
        For each state one of "prey", "susceptible", "infected" and "predator" (healthy prey outside the
        epidemic, the two classes of the host, and a predator outside it). The role sets its colour.
    positive
        The parameters that must be greater than 0, or True for all of them.

    Examples
    --------
    >>> Model({"x": "r*x*(1 - x)"}, parameters={"r": 2}).at(r="1/4").parameters
    {'r': 0.25}
    """

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        roles: Mapping[str, str] | None = None,
        positive: bool | str | Iterable[str] = False,
    ) -> None:
        parameters = _mapping(parameters, "parameters")
        self.system = System(equations, parameters)
        self.labels = {str(name): str(label) for name, label in _mapping(labels, "labels").items()}
        for name in self.labels:
            if name not in self.system.symbols:
                raise unknown_name(name, self.system.symbols, "name among the labels")
        self.roles = {self.states[self.system.state_index(k)]: v for k, v in _mapping(roles, "roles").items()}
        for role in self.roles.values():
            if role not in ROLES:
                raise unknown_name(role, ROLES, "role")
        names = self.system.parameter_names
        if isinstance(positive, bool):
            positive = names if positive else ()
        listed = positive.split() if isinstance(positive, str) else positive
        self.positive = frozenset(names[self.system.parameter_index(name)] for name in listed)
        self.values = tuple(map(self._read, names, parameters.values()))

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order."""
        return self.system.states

    @property
    def equations(self) -> dict[str, sp.Expr]:
        """Each state's rate of change, as SymPy."""
        return self.system.equations

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value. `values` holds the same numbers as a tuple."""
        return dict(zip(self.system.parameter_names, self.values, strict=True))

    @property
    def exact_values(self) -> tuple[Fraction, ...]:
        """The parameter values as the fractions they were typed as."""
        return tuple(map(exact, self.values))

    @property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The symbolic Jacobian."""
        return self.system.jacobian

    def at(self, changes: Mapping[Any, Any] | Sequence[Any] | None = None, /, **named: Any) -> Model:
        """The same equations with other values: `at(K=6)`, `at({"lambda": 2})`, or a list of all values."""
        names = self.system.parameter_names
        if changes is not None and not isinstance(changes, Mapping):
            changes = _by_name(changes, names, "The list of parameter values")
        values = list(self.values)
        for name, value in {**(changes or {}), **named}.items():
            index = self.system.parameter_index(name)
            values[index] = self._read(names[index], value)
        changed = copy.copy(self)
        changed.values = tuple(values)
        if any(values[names.index(symbol.name)] != value for symbol, value in self.system.typed_in):
            changed.system = self.system.general
        return changed

    def varied(self, names: str, values: object) -> dict[str, Model]:
        """A labelled model for each value of a parameter, or of several alike: `varied("a b", [1, 2])`."""
        return {
            " = ".join([*names.split(), formatting.number(value)]): self.at(
                dict.fromkeys(names.split(), value)
            )
            for value in read_numbers(values, "values")
        }

    def with_equations(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """The same model with some rates replaced: `with_equations(x="x*(1 - x)")`."""
        equations = dict(self.system.typed)
        for name, rate in {**_mapping(changes, "The equations"), **named}.items():
            equations[self.states[self.system.state_index(name)]] = rate
        return Model(equations, self.parameters, labels=self.labels, roles=self.roles, positive=self.positive)

    def meets(self, condition: str) -> bool:
        """Whether the parameter values satisfy a condition such as `0 < p < 1`, in exact arithmetic."""
        values = {name: rational(value) for name, value in self.parameters.items()}
        statement = parse_condition(condition, values, "The condition")
        return bool(statement.replace(lambda part: part.is_Relational, lambda part: part.func(*part.args)))

    def specialised(self, keep: Collection[str] = ()) -> Model:
        """The same model, with the values that shape its formulas typed into the rates.

        Those are the parameters that are 0, stand in an exponent or decide an `if`, except those to `keep`.
        """
        general = self.system.general
        system = general.with_values(self._shaping(general.rates, keep))
        if system is self.system:
            return self
        changed = copy.copy(self)
        changed.system = system
        return changed

    def on_face(
        self,
        formula: sp.Expr,
        absent: Iterable[int],
        varied: Mapping[str, int | None] | None = None,
        *,
        inside: bool = False,
    ) -> sp.Expr | None:
        """A formula where the states at the positions `absent` are 0, as `limits.limit` gives it.

        `varied` gives the sign (1, -1 or None) of each parameter whose value is not to be used.
        """
        system, varied = self.system, varied or {}
        typed = with_numbers(formula, self._shaping((formula,), varied))
        if typed is None:
            return None
        signs: dict[sp.Symbol, int | None] = dict.fromkeys(system.state_symbols, 1)
        signs |= {s: (v > 0) - (v < 0) for s, v in zip(system.parameter_symbols, self.values, strict=True)}
        signs |= {system.parameter_symbols[system.parameter_index(name)]: s for name, s in varied.items()}
        return limit(typed, [system.state_symbols[i] for i in absent], signs, inside=inside)

    def slope_on_face(
        self, row: int, column: int, absent: Collection[int], varied: Mapping[str, int | None] | None = None
    ) -> sp.Expr | None:
        """An entry of the Jacobian on a face, as its limit from inside; None if there is no such limit."""
        system = self.specialised(varied or ()).system
        rate = system.rates[row]
        value = self.on_face(rate, absent, varied)
        if value is None or (system.switches and value != self.on_face(rate, absent, varied, inside=True)):
            return None
        return self.on_face(system.jacobian[row, column], absent, varied, inside=True)

    def name_states(self, state: object, what: str = "start") -> dict[str, Any]:
        """One entry for each state, still unread, from a mapping or from a sequence in order."""
        if not isinstance(state, Mapping):
            return _by_name(state, self.states, what)
        given = {self.states[self.system.state_index(name)]: value for name, value in state.items()}
        if missing := [name for name in self.states if name not in given]:
            raise InputError(f"{what} has no value for {', '.join(missing)}.")
        return {name: given[name] for name in self.states}

    def read_state(self, state: object, what: str = "start") -> NDArray[np.float64]:
        """Non-negative populations, in order, from a mapping or a sequence."""
        values = []
        for name, value in self.name_states(state, what).items():
            values.append(read_number(value, f"{name} in {what}"))
            if values[-1] < 0:
                raise InputError(f"{name} in {what} is {values[-1]:g}, but a population cannot be negative.")
        return np.array(values)

    def describe(self, name: str) -> str:
        """A name with its meaning, such as `prey, x`."""
        return f"{self.labels[name]}, {name}" if name in self.labels else name

    def to_latex(self) -> str:
        """The equations as LaTeX."""
        return self.system.to_latex()

    def _repr_latex_(self) -> str:
        return self.system._repr_latex_()

    def __repr__(self) -> str:
        return f"{self.system!r}\n{formatting.assignments(self.parameters)}".rstrip()

    def _shaping(self, formulas: tuple[sp.Expr, ...], keep: Collection[str]) -> Numbers:
        symbols, kept = self.system.parameter_symbols, set(map(self.system.parameter_index, keep))
        found, pairs = shaping(formulas, symbols), enumerate(zip(symbols, self.values, strict=True))
        return tuple((s, value) for i, (s, value) in pairs if i not in kept and (value == 0 or s in found))

    def _read(self, name: str, value: object) -> float:
        result = read_number(value, f"Parameter {name}")
        if name in self.positive and result <= 0:
            raise InputError(f"Parameter {name} must be greater than 0 in this model, not {result:g}.")
        return result


def _mapping(value: Mapping[Any, Any] | None, what: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{what} must map names to values, not {value!r}.")
    return value or {}


def _by_name(values: object, names: tuple[str, ...], what: str) -> dict[str, Any]:
    entries = split_list(values, what)
    if len(entries) != len(names):
        needed = f"{formatting.counted(len(names), 'value')} ({', '.join(names)})"
        raise InputError(f"{what} needs {needed}, but has {len(entries)}.")
    return dict(zip(names, entries, strict=True))
