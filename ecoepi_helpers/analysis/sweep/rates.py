"""A model's rates as machine code that serves all lanes of the stepper at once.

The library's `exp` cannot be vectorised. So, in logarithms, a population is split as `mantissa * exp(scale)`
with the scale a whole multiple of log 2: the mantissa is a short polynomial, `exp(scale)` a shift of bits.
Scales cancel as symbols, as they do in `simulate`, so ratios of populations never underflow.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import sympy as sp
from numba import types
from numpy.polynomial import Chebyshev, Polynomial
from sympy.printing.pycode import PythonCodePrinter

from ..orbits.flow import Flow
from ..orbits.log_form import SCALE_OF_ZERO, LogForm, Scaled, without_cancellation
from .lanes import LANES, MEMORY
from .stepper import OPTIONS, RATE, TRIAL, block

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**52
# (exp(r) - 1)/r for |r| <= log(2)/2, highest power first. The error in exp(r) is below 1e-13.
_SERIES = Chebyshev.interpolate(lambda r: np.sinh(r / 2) / (r / 2) * np.exp(r / 2), 9, [-_LN2 / 2, _LN2 / 2])
_COEFFICIENTS = _SERIES.convert(kind=Polynomial).coef[::-1].copy()

_helper = numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)


def source(flow: Flow, *, in_logs: bool) -> str:
    """The text of the function `rates(w)` on a face. It holds none of the user's names."""
    return flow.system.derived(flow.key(("sweep source", in_logs)), lambda: _write(flow, in_logs))


@lru_cache(maxsize=64)
def compile_rates(text: str) -> Any:
    """The compiled function. Its `address` is good for as long as the object is kept."""
    names = {"math": math, **_RUNTIME}
    exec(text, names)
    return numba.cfunc(types.void(MEMORY), error_model="numpy", fastmath=OPTIONS["fastmath"])(names["rates"])


class _SplitForm(LogForm):
    """The log form in which `_u0` stands for a whole scale, and `_m0` for the mantissa that goes with it."""

    def scaled(self, formula: sp.Expr) -> Scaled:
        if formula in self.states:
            return Scaled(sp.Symbol(formula.name.replace("u", "m")), formula)
        return super().scaled(formula)

    def is_whole(self, scale: sp.Expr) -> bool:
        if scale.func.__name__ == "largest" or scale.is_Add:
            return all(map(self.is_whole, scale.args))
        factor, rest = scale.as_coeff_Mul()
        return (
            scale == 0 or scale in self.states or (factor != 1 and factor.is_Integer and self.is_whole(rest))
        )


def _write(flow: Flow, in_logs: bool) -> str:
    system = flow.system
    states = sp.symbols(f"_u:{len(flow.live)}")
    constants = sp.symbols(f"_p:{len(system.parameter_names)}")
    symbols = [*(system.state_symbols[i] for i in flow.live), *system.parameter_symbols]
    safe = dict(zip(symbols, states + constants, strict=True))
    formulas = [without_cancellation(flow.rates[i].xreplace(safe)) for i in flow.live]
    if in_logs:
        formulas = _per_capita(formulas, states)
        lines = [f"_m{i}, _u{i} = split(w[{(block(i) + TRIAL) * LANES} + lane])" for i in range(len(states))]
    else:
        formulas = [formula.replace(sp.exp, sp.Function("exponential")) for formula in formulas]
        lines = [f"_u{i} = w[{(block(i) + TRIAL) * LANES} + lane]" for i in range(len(states))]
    shared, results = sp.cse(formulas, sp.numbered_symbols("_c"))
    show = _Printer().doprint
    lines += [f"{p} = w[{(block(len(states)) + i) * LANES} + lane]" for i, p in enumerate(constants)]
    lines += [f"{name} = {show(formula)}" for name, formula in shared]
    lines += [f"w[{(block(i) + RATE) * LANES} + lane] = {show(formula)}" for i, formula in enumerate(results)]
    return "\n        ".join([f"def rates(w):\n    for lane in range({LANES}):", *lines])


def _per_capita(rates: list[sp.Expr], states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    form = _SplitForm(states)

    def exponential(power: sp.Expr) -> sp.Expr:
        return sp.Function("shift" if form.is_whole(power) else "exponential")(power)

    return [
        sp.Add(*(form.scaled(term / state).value for term in sp.Add.make_args(rate))).replace(
            sp.exp, exponential
        )
        for rate, state in zip(rates, states, strict=True)
    ]


class _Printer(PythonCodePrinter):
    """Python in which every number is a float, and every power is cheap."""

    def _print_Rational(self, number: sp.Rational) -> str:
        return repr(float(number))

    _print_Integer = _print_Half = _print_Zero = _print_Rational

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if not power.exp.is_Integer:
            return f"real_power({self._print(power.base)}, {self._print(power.exp)})"
        product = "*".join([f"({self._print(power.base)})"] * abs(int(power.exp)))
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"

    def _print_Function(self, call: sp.Function) -> str:
        name, arguments = call.func.__name__, ", ".join(map(self._print, call.args))
        if name.endswith("_ratio"):
            return f"ratio(math.{name.removesuffix('_ratio')}({arguments}), {arguments})"
        return f"chosen(({arguments}))" if name == "chosen" else f"{name}({arguments})"


@_helper
def _split(log: float) -> tuple[float, float]:
    scale = ((log * (1 / _LN2) + _ROUNDER) - _ROUNDER) * _LN2
    rest, series = log - scale, _COEFFICIENTS[0]
    for i in range(1, len(_COEFFICIENTS)):
        series = series * rest + _COEFFICIENTS[i]
    return 1 + series * rest, scale


@_helper
def _shift(scale: float) -> float:
    """`exp(scale)` for a whole scale, kept from overflow and from slow subnormal products."""
    scale = scale if scale > -500 * _LN2 else -500 * _LN2
    scale = scale if scale < 1000 * _LN2 else 1000 * _LN2
    bits = np.float64(scale * (1 / _LN2) + (_ROUNDER + 1023)).view(np.int64)
    return np.int64(bits << 52).view(np.float64)


@_helper
def _exponential(power: float) -> float:
    mantissa, scale = _split(-400.0 if power < -400 else power)
    return mantissa * _shift(scale) if not power > 690 else math.inf


@_helper
def _ratio(top: float, bottom: float) -> float:
    return top / bottom if abs(bottom) > 1e-100 else 1.0


@_helper
def _chosen(arguments: Sequence[float]) -> float:
    """The mantissa (first argument 0) or scale (1) of the largest (second 1) or smallest (-1) number."""
    best, rank = 2, (-math.inf, 0.0)
    for i in range(2, len(arguments), 2):
        sign = arguments[1] * np.sign(arguments[i])
        candidate = (sign, sign * (math.log(abs(arguments[i])) + arguments[i + 1]) if sign else 0.0)
        if candidate > rank:
            best, rank = i, candidate
    if arguments[0] == 0:
        return arguments[best]
    return arguments[best + 1] if arguments[best] else SCALE_OF_ZERO


_RUNTIME = {
    "split": _split,
    "shift": _shift,
    "exponential": _exponential,
    "ratio": _ratio,
    "chosen": _chosen,
    "largest": max,
    "real_power": math.pow,
}
