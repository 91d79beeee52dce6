"""A model's formulas, evaluated in lanes.

The library's `exp` takes one number at a time. So, in logarithms, a population is split as
`mantissa * exp(scale)` with the scale a whole multiple of log 2: the mantissa is a short polynomial, and
`exp(scale)` a shift of bits. Scales cancel as symbols, as in `simulate`, so ratios never underflow.
"""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev, Polynomial

from ...model.system import System
from ..orbits.log_form import SCALE_OF_ZERO, LogForm, Scaled, without_cancellation
from .kernel import once
from .lanes import Lanes, call, lanes, larger, shifted, smaller, where

_TIME = sp.Symbol("_t")
_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**52
# (exp(r) - 1)/r for |r| <= log(2)/2, highest power first. The error in exp(r) is about 2e-12.
_SERIES = Chebyshev.interpolate(lambda r: np.sinh(r / 2) / (r / 2) * np.exp(r / 2), 7, [-_LN2 / 2, _LN2 / 2])
_COEFFICIENTS = _SERIES.convert(kind=Polynomial).coef[::-1].tolist()


@dataclass(frozen=True)
class Rates:
    """The rates of the live populations on a face, or of their logarithms, free of the user's names."""

    formulas: tuple[sp.Expr, ...]
    # Formulas that are constant except where the populations set off a jump.
    switches: tuple[sp.Expr, ...]
    parameters: int
    in_logs: bool = False

    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The symbols of the populations."""
        return sp.symbols(f"_u:{len(self.formulas)}")

    @cached_property
    def is_forced(self) -> bool:
        """Whether the rates depend on time."""
        return any(formula.has(_TIME) for formula in self.formulas)

    @cached_property
    def operations(self) -> int:
        """About how many operations the formulas take."""
        return sum(len(part.args) - 1 for part in sp.Tuple(*self.formulas).atoms(sp.Basic) if part.args)

    def at(self, point: Lanes, values: Lanes, time: Any = 0.0) -> Values:
        """The values of formulas at a point, given the parameter values and the time."""
        known = Values(zip(sp.symbols(f"_p:{self.parameters}"), values, strict=True))
        known[_TIME] = lanes(time)
        for state, size in zip(self.states, point, strict=True):
            known[_mantissa(state)], known[state] = _split(size) if self.in_logs else (size, size)
        return known

    def __call__(self, point: Lanes, values: Lanes, time: Any = 0.0) -> Lanes:
        return self.at(point, values, time).of(self._nested)

    @cached_property
    def _nested(self) -> list[sp.Expr]:
        return [_nested(formula) for formula in self.formulas]


@once
def on_face(system: System, live: tuple[int, ...], formulas: tuple[sp.Expr, ...]) -> Rates:
    """`Rates` from the rates of the `live` populations in the system's symbols."""
    states = sp.symbols(f"_u:{len(live)}")
    names = {system.state_symbols[i]: state for i, state in zip(live, states, strict=True)}
    names |= {p: sp.Symbol(f"_p{k}") for k, p in enumerate(system.parameter_symbols)}
    safe = sp.Tuple(
        *(without_cancellation(f.xreplace(names | {system.time_symbol: _TIME})) for f in formulas)
    )
    tests = safe.atoms(sp.Rel)
    # A narrow window may be written with abs or a square, whose inside changes sign within it.
    for part in sp.Tuple(*tests).atoms(sp.Min, sp.Max, sp.Pow):
        tests.add(sp.Gt(part.args[0], 0 if part.is_Pow else part.args[1], evaluate=False))
    switches = {sp.Piecewise((1, test), (0, True)) for test in tests} | safe.atoms(sp.floor)
    varying = sp.ordered(switch for switch in switches if switch.has(*states))
    return Rates(safe.args, tuple(varying), len(system.parameter_symbols))


@once
def logarithmic(rates: Rates) -> Rates:
    """The same equations for the logarithms."""
    form = _SplitForm(rates.states)

    def converted(formula: sp.Expr) -> sp.Expr:
        total = sp.Add(*(form.scaled(term).value for term in sp.Add.make_args(formula)))
        return total.replace(sp.exp, lambda u: sp.Function("shift" if form.is_whole(u) else "exp")(u))

    pairs = zip(rates.formulas, rates.states, strict=True)
    growth = (converted(sp.Add(*(term / x for term in sp.Add.make_args(rate)))) for rate, x in pairs)
    return Rates(tuple(growth), tuple(map(converted, rates.switches)), rates.parameters, in_logs=True)


def _nested(formula: sp.Expr) -> sp.Expr:
    """A sum with its commonest factors taken outside brackets, as in Horner's rule, to save products."""
    terms = [sp.Mul.make_args(term) for term in sp.Add.make_args(formula)]
    counts = Counter(factor for term in terms for factor in term if _varies(factor))
    if max(counts.values(), default=0) < 2:
        return formula
    common = max(counts, key=counts.__getitem__)
    inside = sp.Add(*(sp.Mul(*(f for f in term if f != common)) for term in terms if common in term))
    return common * _nested(inside) + _nested(
        sp.Add(*(sp.Mul(*term) for term in terms if common not in term))
    )


def _mantissa(state: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(state.name.replace("u", "m"))


class _SplitForm(LogForm):
    """The log form in which `_u0` stands for a whole scale, and `_m0` for the mantissa that goes with it."""

    def scaled(self, formula: sp.Expr) -> Scaled:
        return Scaled(_mantissa(formula), formula) if formula in self.states else super().scaled(formula)

    def is_whole(self, scale: sp.Expr) -> bool:
        if scale.func.__name__ == "largest" or scale.is_Add:
            return all(map(self.is_whole, scale.args))
        factor, rest = scale.as_coeff_Mul()
        return (
            scale == 0 or scale in self.states or (factor != 1 and factor.is_Integer and self.is_whole(rest))
        )


class Values(dict[sp.Basic, Lanes]):
    """Each formula's value, from those of its symbols."""

    def of(self, formulas: Sequence[Any]) -> Lanes:
        """The values of a list of formulas, or of a list of lists, as one array."""
        return lanes(self.of(entry) if isinstance(entry, list) else self[entry] for entry in formulas)

    def __missing__(self, formula: sp.Basic) -> Lanes:
        self[formula] = value = self._evaluate(formula)
        return value

    def _evaluate(self, formula: sp.Basic) -> Lanes:
        if formula in (sp.true, sp.false):
            return lanes(float(bool(formula))) > 0
        if formula.is_Atom:
            return lanes(float(formula) if formula.is_extended_real else math.nan)
        if formula.is_Piecewise:
            pieces = [(self[holds], self[value]) for value, holds in reversed(formula.args)]
            return reduce(lambda other, piece: where(piece[0], piece[1], other), pieces, lanes(math.nan))
        if formula.is_Pow:
            return power(self[formula.base], formula.exp, self[formula.exp])
        arguments = formula.args
        if formula.is_Add or formula.is_Mul:
            # What holds only parameters comes first, and is then the same line in every stage of a step.
            arguments = sorted(arguments, key=_varies)
        return function(formula)(*(self[argument] for argument in arguments))


def _varies(formula: sp.Expr) -> bool:
    return any(not symbol.name.startswith("_p") for symbol in formula.free_symbols)


def power(base: Lanes, exponent: sp.Expr, value: Lanes) -> Lanes:
    """`base` to the `exponent`, whose value is `value`."""
    if not (2 * exponent).is_Integer:
        return call("pow", base, value)
    product = lanes(math.prod([base] * int(abs(exponent))))
    product = product if exponent.is_Integer else product * call("sqrt", base)
    return product if exponent > 0 else 1 / product


def function(formula: sp.Basic) -> Callable[..., Any]:
    """The outermost operation of a formula."""
    name = formula.func.__name__
    if name.endswith("_ratio"):
        return lambda x: where(abs(x) < 1e-100, 1, call(name.removesuffix("_ratio"), x) / x)
    return partial(call, name) if name in _LIBRARY else _FUNCTIONS.get(name, lambda *_: lanes(math.nan))


def _split(log: Lanes) -> tuple[Lanes, Lanes]:
    scale = ((log * (1 / _LN2) + _ROUNDER) - _ROUNDER) * _LN2
    rest = log - scale
    return 1 + rest * reduce(lambda total, term: total * rest + term, _COEFFICIENTS), scale


def _shift(scale: Lanes) -> Lanes:
    """`exp(scale)` for a whole scale. The lowest exponent stands for 0, the highest for infinity."""
    return shifted(smaller(larger(scale * (1 / _LN2), -1023), 1024) + (_ROUNDER + 1023), 52)


def exponential(power: Lanes) -> Lanes:
    """`exp` in every lane at once."""
    mantissa, scale = _split(smaller(800, larger(-800, power)))
    return mantissa * _shift(scale)


def _chosen(entry: Lanes, side: Lanes, *flat: Lanes) -> Lanes:
    """The mantissa (entry 0) or scale (entry 1) of the largest (side 1) or smallest (side -1) number."""

    def better(one: Lanes, other: Lanes) -> Lanes:
        ratio = exponential(smaller(600, larger(-600, one[1] - other[1])))
        return where(side * (one[0] * ratio - other[0]) >= 0, one, other)

    pairs = zip(flat[::2], flat[1::2], strict=True)
    best = reduce(
        better, (lanes([size, where(size.equals(0), SCALE_OF_ZERO, scale)]) for size, scale in pairs)
    )
    return where(entry > 0, best[1], best[0])


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *arguments: reduce(operation, arguments)


_CIRCULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
_LIBRARY = {*_CIRCULAR, *(name + "h" for name in _CIRCULAR), "log", "log1p", "expm1", "floor"}
_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "And": _folded(operator.and_),
    "Or": _folded(operator.or_),
    "Not": operator.invert,
    "ITE": lambda test, one, other: (test & one) | (~test & other),
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": lambda one, other: one.equals(other),
    "Unequality": lambda one, other: ~one.equals(other),
    "Min": _folded(smaller),
    "Max": _folded(larger),
    "largest": _folded(larger),
    "Heaviside": lambda x, middle: where(x > 0, 1, where(x < 0, 0, middle)),
    "cot": lambda x: 1 / call("tan", x),
    "Abs": abs,
    "Magnitude": abs,
    "exp": exponential,
    "shift": _shift,
    "chosen": _chosen,
    "real_power": lambda base, exponent: call("pow", base, exponent),
}
