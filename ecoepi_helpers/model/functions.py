"""The functions that a formula may call. Many are written with others, so that analyses meet few kinds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from ..basics.errors import InputError
from .arithmetic import build

MAX_CHOICES = 32
_SMOOTH = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan),
    *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh),
)


class floor(sp.floor):
    """SymPy's floor, with the derivative that it has between its steps. Printers go by the class's name."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


def _call(function: Any, what: str, *arguments: sp.Basic) -> sp.Expr:
    return build(function, arguments, what)


def _if(what: str, condition: sp.Basic, then: Any, otherwise: Any) -> sp.Expr:
    decided = condition.replace(lambda part: part.is_Relational, lambda part: part.func(*part.args))
    return build(sp.Piecewise, [_call(ExprCondPair, what, sp.S(then), decided), (otherwise, True)], what)


# Each takes a name for the formula, to use in errors, and then its arguments.
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{function.__name__: partial(_call, function) for function in _SMOOTH},
    "ln": partial(_call, sp.log),
    "log10": lambda what, x: _call(sp.log, what, x) / sp.log(10),
    "log2": lambda what, x: _call(sp.log, what, x) / sp.log(2),
    "sqrt": lambda what, x: sp.sqrt(x),
    # SymPy differentiates Abs as a function of a complex number.
    "abs": lambda what, x: _call(sp.Max, what, x, -x),
    "min": partial(_call, sp.Min),
    "max": partial(_call, sp.Max),
    "if": _if,
    "heav": lambda what, x: _if(what, x >= 0, 1, 0),
    "sign": lambda what, x: _if(what, x > 0, 1, _if(what, x < 0, -1, 0)),
    "floor": partial(_call, floor),
    "ceil": lambda what, x: -_call(floor, what, -x),
    "mod": lambda what, x, period: x - period * _call(floor, what, x / period),
}
_NAMES = {
    sp.Abs: "abs",
    sp.sign: "sign",
    sp.floor: "floor",
    floor: "floor",
    sp.ceiling: "ceil",
    sp.Mod: "mod",
}
_RECIPROCALS = {
    **{sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan},
    **{sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh},
}
_AS_THEY_ARE = (sp.Add, sp.Mul, sp.Pow, Relational, ExprCondPair, *_SMOOTH)


def adopted(part: sp.Basic, arguments: list[sp.Basic], what: str) -> sp.Basic:
    """A part of a caller's SymPy expression, written with these functions and its adopted `arguments`."""
    if isinstance(part, sp.Number | sp.NumberSymbol | BooleanAtom):
        return part
    if part.func in _NAMES:
        return FUNCTIONS[_NAMES[part.func]](what, *arguments)
    if part.func in _RECIPROCALS:
        return 1 / _RECIPROCALS[part.func](*arguments)
    if isinstance(part, sp.Heaviside):
        return sp.Piecewise((1, arguments[0] > 0), (arguments[1], arguments[0] >= 0), (0, True))
    if isinstance(part, BooleanFunction):
        logic = part.func(*arguments)
        return logic if isinstance(part, sp.And | sp.Or | sp.Not) else sp.to_nnf(logic, simplify=False)
    if isinstance(part, sp.Piecewise) and part.args[-1].cond != sp.true:
        raise InputError(
            f"{what}: {part} has no value where all its conditions fail. End it with (value, True)."
        )
    if isinstance(part, sp.Min | sp.Max):
        return build(part.func, arguments, what)
    if isinstance(part, (*_AS_THEY_ARE, sp.Piecewise)):
        return part.func(*arguments)
    raise InputError(f"{what}: {part} is not supported. The functions are {', '.join(FUNCTIONS)}.")
