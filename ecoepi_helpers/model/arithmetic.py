"""Build SymPy expressions within limits, since SymPy would try to write out 9**9**9."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache

import sympy as sp
from sympy.core.relational import Relational

from ..basics.errors import InputError, unknown_name
from .numbers import exact, read_number

MAX_DEGREE = 100
MAX_DIGITS = 400
MAX_CHOICES = 8

FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "atan": sp.atan,
    "sinh": sp.sinh,
    "cosh": sp.cosh,
    "tanh": sp.tanh,
    # SymPy differentiates Abs as a function of a complex number.
    "abs": lambda value: sp.Max(value, -value),
    "min": sp.Min,
    "max": sp.Max,
}
_KINDS = (sp.Add, sp.Mul, sp.Pow, sp.Symbol, sp.Number, sp.NumberSymbol)
_KINDS_OF_FUNCTION = tuple(kind for kind in FUNCTIONS.values() if isinstance(kind, type))


Numbers = tuple[tuple[sp.Symbol, float], ...]


class _TooLargeError(InputError):
    """A formula would pass a limit of size."""


def rational(value: float) -> sp.Rational:
    """The SymPy fraction a float was meant to be."""
    return sp.Rational(*exact(value).as_integer_ratio())


def literal(text: str, what: str) -> sp.Rational:
    """The exact value of a decimal literal."""
    digits, _, exponent = text.lower().partition("e")
    if len(text) > 40 or abs(int(exponent or 0)) > 300:
        raise InputError(
            f"{what}: the number {text[:40]} is outside the limits (40 digits, 1e-300 to 1e300)."
        )
    return sp.Rational(digits) * sp.Integer(10) ** int(exponent or 0)


def power(base: sp.Expr, exponent: sp.Expr, what: str) -> sp.Expr:
    """`base**exponent`, unless the result would be enormous."""
    _check_exponent(exponent, what)
    if not exponent.is_number:
        return base**exponent
    size, (degree, digits) = abs(complex(exponent)), _extent(base)
    if not (size * degree <= MAX_DEGREE and size * digits <= MAX_DIGITS):
        raise _too_large(what)
    coefficient, rest = base.as_coeff_Mul()
    if exponent.is_Rational and exponent.q > 12 and abs(coefficient) != 1:
        # An exact root of high order would raise the coefficient's prime factors to huge powers.
        root = sp.Rational(str((sp.Float(abs(coefficient), 20) ** exponent).evalf(17)))
        return root * (sp.sign(coefficient) * rest) ** exponent
    return base**exponent


def apply(function: str, arguments: list[sp.Expr], what: str) -> sp.Expr:
    """One of `FUNCTIONS` applied to `arguments`."""
    if len(arguments) > MAX_CHOICES:
        raise InputError(f"{what}: {function} takes at most {MAX_CHOICES} arguments.")
    for argument in arguments:
        checked(argument, what)
        if function in ("exp", "sinh", "cosh") and argument.is_number and abs(complex(argument)) > 700:
            raise _too_large(what)
    if function == "exp":
        _check_exponent(arguments[0], what)
    return FUNCTIONS[function](*arguments)


def replaced(expression: sp.Basic, meanings: Mapping[sp.Basic, sp.Basic], what: str) -> sp.Basic:
    """`expression` with symbols replaced, within the limits that hold for typed text."""

    @cache
    def rebuilt(part: sp.Basic) -> sp.Basic:
        arguments = [rebuilt(argument) for argument in part.args]
        if all(new is old for new, old in zip(arguments, part.args, strict=True)):
            return meanings.get(part, part)
        if part.is_Pow:
            return power(arguments[0], arguments[1], what)
        if part.is_Relational or isinstance(part, sp.Min | sp.Max):
            checked(sp.Tuple(*arguments), what)
        return part.func(*arguments)

    return checked(rebuilt(expression), what)


@lru_cache(maxsize=4096)
def with_numbers(formula: sp.Expr, numbers: Numbers) -> sp.Expr | None:
    """A formula with values typed in: None if undefined, and as it was if it would be enormous."""
    try:
        return replaced(formula, {symbol: rational(value) for symbol, value in numbers}, "The formula")
    except _TooLargeError:
        return formula
    except InputError:
        return None


@lru_cache(maxsize=4096)
def shaping(formulas: tuple[sp.Expr, ...], constants: tuple[sp.Symbol, ...]) -> frozenset[sp.Symbol]:
    """The `constants` that stand in an exponent, or in a comparison of nothing but constants."""
    whole = sp.Tuple(*formulas)
    tests = (test for test in whole.atoms(Relational) if test.free_symbols.issubset(constants))
    parts = sp.Tuple(*(part.exp for part in whole.atoms(sp.Pow)), *tests)
    return frozenset(parts.free_symbols.intersection(constants))


def checked(expression: sp.Basic, what: str) -> sp.Basic:
    """`expression`, unless a part of it is infinite or not real."""
    roots_of_negatives = any(
        p.base.is_negative and p.exp.is_integer is False for p in expression.atoms(sp.Pow)
    )
    if roots_of_negatives or expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise InputError(f"{what} has a part that is infinite, undefined or not a real number.")
    return expression


def adopt(source: object, names: Mapping[str, sp.Basic] | None, what: str) -> sp.Expr:
    """A number or a caller's SymPy expression, with the package's plain symbols and exact numbers."""
    if not isinstance(source, sp.Expr):
        return rational(read_number(source, what))
    expression = checked(source, what).replace(sp.Abs, FUNCTIONS["abs"])
    replacements = {}
    for part in sp.preorder_traversal(expression):
        if not isinstance(part, _KINDS + _KINDS_OF_FUNCTION):
            raise InputError(f"{what}: {part} is not supported. The functions are {', '.join(FUNCTIONS)}.")
        if part.is_Float:
            replacements[part] = rational(float(part))
        elif part.is_Symbol:
            if names is not None and part.name not in names:
                raise InputError(f"{what}: {unknown_name(part.name, names, 'name')}")
            replacements[part] = sp.Symbol(part.name) if names is None else names[part.name]
    return expression.xreplace(replacements)


def _check_exponent(exponent: sp.Expr, what: str) -> None:
    # SymPy turns exp(n*log(b)) into b**n, and splits b**(x + n) when it expands.
    constant = exponent.as_coeff_Add()[0]
    through_log = exponent.has(sp.log) and any(abs(n) > MAX_DEGREE for n in exponent.atoms(sp.Rational))
    if through_log or abs(constant) > 2 * MAX_DIGITS:
        raise _too_large(what)


@lru_cache(maxsize=4096)
def _extent(expression: sp.Expr) -> tuple[float, float]:
    """Bounds on the degree of an expression and on the digits of its numbers, once expanded."""
    if expression.is_Rational:
        return 0, 0.302 * max(expression.p.bit_length(), expression.q.bit_length())
    if expression.is_Pow and expression.exp.is_number:
        size, (degree, digits) = abs(complex(expression.exp)), _extent(expression.base)
        return size * degree, size * digits
    if expression.is_Add or expression.is_Mul:
        degrees, sizes = zip(*map(_extent, expression.args), strict=True)
        return (max(degrees), max(sizes)) if expression.is_Add else (sum(degrees), sum(sizes))
    return 1, 0


def _too_large(what: str) -> InputError:
    return _TooLargeError(
        f"{what}: a power is too large. The limits are degree {MAX_DEGREE} and {MAX_DIGITS} digits."
    )
