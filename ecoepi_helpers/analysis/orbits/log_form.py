"""Evaluate formulas from the logarithms of the populations, without underflow.

Each part of a formula is held as `mantissa * exp(scale)`. Scales cancel as symbols, before any number is
computed, so `y*z/(y + z)` divided by `y` is right even when both populations are 1e-3000.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

# Near 0 each of these is its argument times a factor close to 1.
_LINEAR_AT_ZERO = (sp.sin, sp.tan, sp.atan, sp.sinh, sp.tanh, expm1, log1p)
SCALE_OF_ZERO = -1e200


class Scaled(NamedTuple):
    mantissa: sp.Expr
    scale: sp.Expr = sp.S.Zero

    @property
    def value(self) -> sp.Expr:
        return self.mantissa * sp.exp(self.scale)


def compile_in_logs(
    terms: Sequence[tuple[sp.Expr, sp.Expr]], states: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]
) -> Callable[..., list[float]]:
    """A function `f(logs_of_states, parameter_values)` that returns each `formula * factor` of `terms`."""
    logs = sp.symbols(f"_u:{len(states)}")
    constants = sp.symbols(f"_p:{len(parameters)}")
    # Users' names stay out of the generated code. From here on `_u0` stands for a population in a
    # formula, and for its logarithm in a scale.
    safe = dict(zip([*states, *parameters], logs + constants, strict=True))
    form = LogForm(logs)
    body = [
        sp.Add(
            *(form.scaled(term).value for term in _terms(formula.xreplace(safe), sp.S(factor).xreplace(safe)))
        )
        for formula, factor in terms
    ]
    function: Callable[..., list[float]] = sp.lambdify(
        [logs, constants], body, [_RUNTIME, "math"], cse=True, docstring_limit=0
    )
    return function


def _terms(formula: sp.Expr, factor: sp.Expr) -> list[sp.Expr]:
    """The terms of a product. `x*(a - b)` times `1/x` has `a` and `-b`, which need no common scale."""
    products = (part * factor for part in sp.Add.make_args(without_cancellation(formula)))
    return [term for product in products for term in sp.Add.make_args(product)]


class LogForm:
    """Rewrites formulas in these states as a mantissa and a scale."""

    def __init__(self, states: Sequence[sp.Symbol]) -> None:
        self.states = frozenset(states)

    def scaled(self, formula: sp.Expr) -> Scaled:
        if formula in self.states:
            return Scaled(sp.S.One, formula)
        if formula.is_Atom:
            return Scaled(formula)
        parts = [self.scaled(argument) for argument in formula.args]
        if formula.is_Mul:
            return Scaled(sp.Mul(*(p.mantissa for p in parts)), sp.Add(*(p.scale for p in parts)))
        if formula.is_Add:
            return self._sum(parts)
        if formula.is_Pow:
            base, exponent = parts[0], parts[1].value
            # Python's ** would return a complex number for a root of a negative one.
            plain = exponent.is_Integer or base.mantissa == 1
            mantissa = base.mantissa**exponent if plain else _call("real_power", base.mantissa, exponent)
            return Scaled(mantissa, exponent * base.scale)
        if all(part.scale == 0 for part in parts):
            return Scaled(formula.func(*(part.mantissa for part in parts)))
        return _function(formula.func, parts)

    def _sum(self, parts: list[Scaled]) -> Scaled:
        scales = sorted({part.scale for part in parts}, key=sp.default_sort_key)
        if len(scales) == 1:
            common = scales[0]
        elif 0 in scales and all(map(self._is_monomial, scales)):
            # Beside a constant, a term that underflows is negligible.
            common = sp.S.Zero
        else:
            common = _call("largest", *scales)
        return Scaled(sp.Add(*(part.mantissa * sp.exp(part.scale - common) for part in parts)), common)

    def _is_monomial(self, scale: sp.Expr) -> bool:
        powers = scale.as_coefficients_dict().items()
        return scale == 0 or all(state in self.states and power > 0 for state, power in powers)


def _function(function: Any, parts: list[Scaled]) -> Scaled:
    first = parts[0]
    if function is sp.log:
        return Scaled(sp.log(first.mantissa) + first.scale)
    if function in _LINEAR_AT_ZERO:
        return Scaled(first.mantissa * _call(f"{function.__name__}_ratio", first.value), first.scale)
    if function in (sp.Min, sp.Max):
        side = 1 if function is sp.Max else -1
        flat = [entry for part in parts for entry in part]
        return Scaled(_call("chosen", 0, side, *flat), _call("chosen", 1, side, *flat))
    if function is sp.Heaviside:
        return Scaled(sp.Heaviside(first.mantissa))
    return Scaled(function(*(part.value for part in parts)))


def without_cancellation(formula: sp.Expr) -> sp.Expr:
    """The formula with `1 - exp(a)`, `1 - (1 + a)**k` and `log(1 + a)` in forms that hold for small `a`."""
    formula = formula.replace(lambda part: part.is_Add, _merge_differences)
    return formula.replace(sp.log, lambda inner: log1p(inner - 1) if _is_one_plus(inner) else sp.log(inner))


def _merge_differences(total: sp.Expr) -> sp.Expr:
    for term in total.args:
        for factor in sp.Mul.make_args(term):
            base, exponent = factor.as_base_exp()
            if (base is sp.E or (exponent != 1 and _is_one_plus(base))) and -term / factor in total.args:
                power = exponent if base is sp.E else exponent * log1p(base - 1)
                rest = sp.Add(*(other for other in total.args if other not in (term, -term / factor)))
                return term / factor * expm1(power) + (_merge_differences(rest) if rest.is_Add else rest)
    return total


def _is_one_plus(formula: sp.Expr) -> bool:
    """Whether the formula is 1 plus terms with no minus sign."""
    others = [term for term in formula.args if term != 1]
    has_one = formula.is_Add and sp.S.One in formula.args
    return bool(has_one and not any(term.could_extract_minus_sign() for term in others))


def _call(name: str, *arguments: object) -> sp.Expr:
    return sp.Function(name)(*arguments)


def _chosen(entry: int, side: int, *flat: float) -> float:
    """The mantissa (entry 0) or scale (entry 1) of the largest (side 1) or smallest (side -1) number."""

    def rank(number: tuple[float, float]) -> tuple[float, float]:
        sign = side * math.copysign(1, number[0])
        return (sign, sign * (math.log(abs(number[0])) + number[1])) if number[0] else (0, 0)

    best = max(zip(flat[::2], flat[1::2], strict=True), key=rank)
    return (best if best[0] else (0.0, SCALE_OF_ZERO))[entry]


def _ratio(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: function(value) / value if abs(value) > 1e-100 else 1.0


_RUNTIME: dict[str, Callable[..., float]] = {
    "real_power": math.pow,
    "largest": max,
    "chosen": _chosen,
    **{f"{f.__name__}_ratio": _ratio(getattr(math, f.__name__)) for f in _LINEAR_AT_ZERO},
}
