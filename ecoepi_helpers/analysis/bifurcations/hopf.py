"""The frequency and the first Lyapunov coefficient at a Hopf point."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...basics.precision import mp, to_mpf
from ..equilibria.stability import Linearisation
from .arcs import Array

_STEP_BITS = 100


def frequency(eigenvalues: np.ndarray, tolerance: float) -> float | None:
    """The imaginary part of a pair of eigenvalues on the imaginary axis, if there is one."""
    floor = 1e-13 * np.abs(eigenvalues).max(initial=0)
    turning = [root for root in eigenvalues if root.imag > max(1e5 * abs(root.real), 1e3 * floor)]
    on_axis = [root for root in turning if abs(root.real) <= tolerance * root.imag + floor]
    return float(min(on_axis, key=lambda root: abs(root.real)).imag) if on_axis else None


def first_lyapunov_coefficient(
    linear: Linearisation, state: Array, value: Fraction, among: Sequence[int], omega: float, error: float
) -> float:
    """Kuznetsov's l₁ for an eigenvector of length 1; 0 if its terms cancel to within `error`.

    The flow is that of the states `among`. The result is NaN where it is not smooth.
    """
    free, fixed, weights = coordinates = linear.faces.totals.coordinates(among, state.tolist())
    # The work is done with each population as a multiple of its size here, whatever its unit.
    size, units = len(free), np.where(state > 0, state, 1.0)[free]

    def jacobian(direction: Array) -> np.ndarray:
        moved = np.array(list(map(to_mpf, state.tolist())))
        change = np.array(list(map(to_mpf, (direction * units).tolist()))) / 2**_STEP_BITS
        moved[free] += change
        moved[fixed] -= [change @ list(map(to_mpf, row)) for row in weights]
        entries = linear.matrix(moved.tolist(), value, coordinates, 1e-100)
        return np.full((size, size), mp.nan) if entries is None else entries * units / units[:, None]

    centre = jacobian(np.zeros(size))
    if not np.isfinite(matrix := centre.astype(float)).all():
        return math.nan
    roots, right = np.linalg.eig(matrix)
    q = right[:, np.abs(roots - 1j * omega).argmin()]
    roots, left = np.linalg.eig(matrix.T)
    p = left[:, np.abs(roots - 1j * omega).argmin()]
    p = p / (p @ q)
    # Differences of the Jacobian along q give the forms B(q, ·) and C(q, q̄, ·), free of rounding.
    quadratic, cubic = np.zeros((size, size), dtype=complex), np.zeros((size, size))
    for direction, unit in ((q.real, 1), (q.imag, 1j)):
        ahead, behind = jacobian(direction), jacobian(-direction)
        quadratic += unit * ((ahead - behind) * 2 ** (_STEP_BITS - 1)).astype(float)
        cubic += ((ahead - 2 * centre + behind) * 4**_STEP_BITS).astype(float)
    try:
        mean = np.linalg.solve(matrix, quadratic @ q.conj())
        harmonic = np.linalg.solve(2j * omega * np.eye(size) - matrix, quadratic @ q)
    except np.linalg.LinAlgError:
        return math.nan
    total = (p @ (cubic @ q - 2 * quadratic @ mean + quadratic.conj() @ harmonic)).real
    bound = abs(p) @ (abs(cubic) @ abs(q) + abs(quadratic) @ (2 * abs(mean) + abs(harmonic)))
    if abs(total) <= error * (bound + error * omega):
        return 0.0
    return float(total / (2 * omega * np.linalg.norm(q * units) ** 2))
