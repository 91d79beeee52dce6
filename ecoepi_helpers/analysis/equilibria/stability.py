"""The linearisation at an equilibrium: eigenvalues, and what they decide."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import flint
import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...model.system import System

PRECISE_BITS = 400
Precise = Callable[[], tuple[Sequence[Fraction], Sequence[Fraction]]]


class Spectrum(NamedTuple):
    """Eigenvalues, largest real part first. A real part that cannot be told from zero is exactly 0."""

    eigenvalues: NDArray[np.complex128]

    @property
    def exists(self) -> bool:
        """Whether there is a Jacobian."""
        return not np.isnan(self.eigenvalues).any()

    @property
    def signature(self) -> tuple[int, int]:
        """How many eigenvalues have a positive real part, and how many a negative one."""
        return int((self.eigenvalues.real > 0).sum()), int((self.eigenvalues.real < 0).sum())

    @property
    def stability(self) -> str:
        """One of "stable", "unstable" and "undecided"."""
        growing, decaying = self.signature
        return "unstable" if growing else "stable" if decaying == len(self.eigenvalues) else "undecided"

    @property
    def kind(self) -> str:
        """The equilibrium's type; empty unless every real part is non-zero."""
        growing, decaying = self.signature
        if growing + decaying < len(self.eigenvalues):
            return ""
        turns = self.eigenvalues.imag.any()
        if growing and decaying:
            return "saddle-focus" if turns else "saddle"
        return "focus" if turns else "node"


def jacobian_at(system: System, state: Sequence[float], values: Sequence[float]) -> NDArray[np.float64]:
    """The Jacobian in floating point; NaN where its formula cannot be evaluated."""
    size = len(state)
    try:
        return np.array(_compiled(system, "math")(state, values), dtype=float).reshape(size, size)
    except (ArithmeticError, ValueError, TypeError):
        return np.full((size, size), np.nan)


def linearise(
    system: System,
    state: Sequence[float],
    values: Sequence[float],
    precise: Precise,
    error: float = 0.0,
    among: Sequence[int] | None = None,
) -> Spectrum:
    """The spectrum at an equilibrium; all NaN if the Jacobian does not exist there.

    Where floating point leaves a doubt, the work is repeated in high precision on `precise()`, which
    returns the state and the parameter values. `error` is the relative error of that state.
    `among` keeps only the rows and columns of these states.
    """
    matrix = jacobian_at(system, state, values)
    if among is None and np.isfinite(matrix).all() and not _has_corners(system):
        found = np.linalg.eigvals(matrix).astype(complex)
        # Cancellation inside the entries shows as a change when the inputs move by a few roundings.
        nudged = jacobian_at(system, [x * (1 + 1e-13 * (i + 1)) for i, x in enumerate(state)], values)
        doubt = max(1e-7 * np.abs(found).max(), 1e5 * np.abs(np.diag(nudged - matrix)).max(), 1e-9)
        turning = np.abs(found.imag[found.imag != 0])
        if np.abs(found.real).min() > doubt and not (turning < 1e-3 * np.abs(found).max()).any():
            return _ordered(found)
    among = range(len(state)) if among is None else among
    entries = precise_jacobian(system, *precise(), among)
    if entries is None:
        return Spectrum(np.full(len(among), complex(math.nan, math.nan)))
    return _precise_spectrum(entries, len(among), max(100 * error, 1e-28))


def precise_jacobian(
    system: System, state: Sequence[Fraction], values: Sequence[Fraction], among: Sequence[int]
) -> list[Any] | None:
    """The Jacobian's entries `among` some states in high precision, as a limit if need be; else None."""

    def entries(step: Any, direction: int) -> list[Any] | None:
        weights = (mpmath.mpf(2 + i) ** direction * step for i in range(len(state)))
        point = [x * (1 + direction * w) if x else w for x, w in zip(to_mpf(state), weights, strict=True)]
        try:
            flat = _compiled(system, "mpmath")(point, to_mpf(values))
            found = [mpmath.mpf(flat[i * len(state) + j]) for i in among for j in among]
        except (ArithmeticError, ValueError, TypeError):
            return None
        return found if all(map(mpmath.isfinite, found)) else None

    with mpmath.workprec(PRECISE_BITS):
        if not _has_corners(system) and (found := entries(0, 0)) is not None:
            return found
    with mpmath.workprec(10 * PRECISE_BITS):
        step = mpmath.mpf(2) ** (-70 if _has_corners(system) else -1000)
        first, second = entries(step, 1), entries(step / 7, -1)
        if first is None or second is None:
            return None
        size = max(map(abs, first))
        if any(abs(a - b) > 1e-12 * max(size, 1e-6) for a, b in zip(first, second, strict=True)):
            return None
        # An entry that shrinks with the step tends to 0.
        return [a if abs(a - b) < 1e-6 * abs(a) else 0 * a for a, b in zip(first, second, strict=True)]


def to_mpf(fractions: Sequence[Fraction]) -> list[Any]:
    """Fractions as mpmath numbers, at the working precision."""
    return [mpmath.mpf(value.numerator) / value.denominator for value in fractions]


def to_fraction(value: Any) -> Fraction:
    """An mpmath number as a fraction."""
    return Fraction(*map(int, mpmath.libmp.to_rational(value._mpf_)))


def _compiled(system: System, module: str) -> Callable[..., list[Any]]:
    return system.derived(("flat jacobian", module), lambda: system.compile(list(system.jacobian), module))


def _has_corners(system: System) -> bool:
    return system.derived("has corners", lambda: any(rate.has(sp.Max, sp.Min) for rate in system.rates))


def _precise_spectrum(entries: list[Any], size: int, tolerance: float) -> Spectrum:
    fractions = [to_fraction(entry if abs(entry) > 1e-330 else 0 * entry) for entry in entries]
    matrix = flint.fmpq_mat(size, size, [flint.fmpq(*value.as_integer_ratio()) for value in fractions])
    with flint.ctx.workprec(128):
        roots = matrix.charpoly().complex_roots()
    found = np.array([complex(root) for root, count in roots for _ in range(count)])
    # When every eigenvalue is tiny, the largest is no yardstick: all may be rounding errors.
    zero = tolerance * max(np.abs(found).max(), 1e-6)
    real = found.real * (np.abs(found.real) > zero)
    imaginary = found.imag * (np.abs(found.imag) > np.maximum(zero, tolerance**0.5 * np.abs(found.real)))
    return _ordered(real + 1j * imaginary + 0.0)


def _ordered(eigenvalues: NDArray[np.complex128]) -> Spectrum:
    return Spectrum(np.sort(eigenvalues)[::-1])
