"""The frequency and the first Lyapunov coefficient at a Hopf point."""

import math
from collections.abc import Sequence
from fractions import Fraction

import mpmath
import numpy as np

from ...model.system import System
from ..equilibria.stability import PRECISE_BITS, precise_jacobian
from .arcs import Array

_STEP_BITS = 100


def frequency(eigenvalues: np.ndarray, tolerance: float) -> float | None:
    """The imaginary part of a pair of eigenvalues on the imaginary axis, if there is one."""
    floor = 1e-13 * np.abs(eigenvalues).max(initial=0)
    turning = [root for root in eigenvalues if root.imag > max(1e5 * abs(root.real), 1e3 * floor)]
    on_axis = [root for root in turning if abs(root.real) <= tolerance * root.imag + floor]
    return float(min(on_axis, key=lambda root: abs(root.real)).imag) if on_axis else None


def first_lyapunov_coefficient(
    system: System, state: Array, values: Sequence[Fraction], among: Sequence[int], omega: float, error: float
) -> float:
    """Kuznetsov's l₁ for an eigenvector of length 1; 0 if its terms cancel to within `error`.

    The flow is that of the states `among`. The result is NaN where it is not smooth.
    """
    size = len(among)

    def jacobian(direction: Array, sign: int) -> np.ndarray:
        moved = [Fraction(x) for x in state]
        for i, change in zip(among, direction, strict=True):
            moved[i] += sign * Fraction(change) / 2**_STEP_BITS
        entries = precise_jacobian(system, moved, values, among)
        return np.array(entries or [mpmath.nan] * size**2, dtype=object).reshape(size, size)

    centre = jacobian(np.zeros(size), 0)
    matrix = centre.astype(float)
    roots, right = np.linalg.eig(matrix)
    q = right[:, np.abs(roots - 1j * omega).argmin()]
    roots, left = np.linalg.eig(matrix.T)
    p = left[:, np.abs(roots - 1j * omega).argmin()]
    p = p / (p @ q)
    # Differences of the Jacobian along q give the forms B(q, ·) and C(q, q̄, ·), free of rounding.
    quadratic, cubic = np.zeros((size, size), dtype=complex), np.zeros((size, size))
    with mpmath.workprec(PRECISE_BITS):
        for direction, unit in ((q.real, 1), (q.imag, 1j)):
            ahead, behind = jacobian(direction, 1), jacobian(direction, -1)
            quadratic += unit * ((ahead - behind) * 2 ** (_STEP_BITS - 1)).astype(float)
            cubic += ((ahead - 2 * centre + behind) * 4**_STEP_BITS).astype(float)
    try:
        mean = np.linalg.solve(matrix, quadratic @ q.conj())
        harmonic = np.linalg.solve(2j * omega * np.eye(size) - matrix, quadratic @ q)
    except np.linalg.LinAlgError:
        return math.nan
    total = (p @ (cubic @ q - 2 * quadratic @ mean + quadratic.conj() @ harmonic)).real
    bound = abs(p) @ (abs(cubic) @ abs(q) + abs(quadratic) @ (2 * abs(mean) + abs(harmonic)))
    negligible = error * (bound + error * omega / (state @ state or 1.0))
    return 0.0 if abs(total) <= negligible else float(total / (2 * omega))
