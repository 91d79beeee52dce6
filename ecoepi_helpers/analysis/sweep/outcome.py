"""How runs end. Every array has the runs along its last axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..orbits.flow import Array

OUTCOMES = ("equilibrium", "oscillation", "unsettled", "failed")
EQUILIBRIUM, OSCILLATION, UNSETTLED, FAILED = range(4)
# The ends of a run's three legs, as shares of its length. The last two legs are the late part.
LEGS = np.array([0.5, 0.75, 1.0])
# A population has arrived within this share of its limit, or has vanished below this share of its peak.
NEAR = 1e-4
_REPEATS = 2e-3
_CLEAR = 1e-4
_NUDGE = 1e-6

Mask = NDArray[np.bool_]


class Records(NamedTuple):
    """For each leg, population and run: the last, lowest and highest logarithm, and the number of peaks,
    of peaks above the one before, and of peaks below it."""

    last: Array
    low: Array
    high: Array
    peaks: Array
    rises: Array
    falls: Array


def classify(
    records: Records, growth: Callable[[Array], Array], t_end: float, gone: float
) -> tuple[NDArray[np.int8], Mask]:
    """Each run's outcome, and the populations it has lost. `growth` maps logarithms to per-capita rates.

    A population whose logarithm ends below `gone` is dying out.
    """
    final = records.last[-1]
    with np.errstate(all="ignore"):
        small = final < np.maximum(records.high.max(axis=0), final.max(axis=0)) + np.log(NEAR)
        resting, vanishing = _at_attractor(final, small, growth, t_end)
        swinging, dying = _oscillating(records, small, final < gone)
    outcome = np.where(resting, EQUILIBRIUM, np.where(swinging, OSCILLATION, UNSETTLED))
    outcome[np.isnan(final).any(axis=0)] = FAILED
    return outcome.astype(np.int8), np.where(resting, vanishing, swinging & dying)


def _at_attractor(
    logs: Array, small: Mask, growth: Callable[[Array], Array], t_end: float
) -> tuple[Mask, Mask]:
    """Whether Newton's step to an equilibrium is tiny, and that equilibrium attracts."""
    rates = growth(logs)
    matrix = _relative_jacobian(logs, rates, growth, _NUDGE)
    scale = abs(matrix).max(axis=(0, 1)) + 1e-300
    stable, step, clear = _solve_clear_cases(matrix / scale, rates / scale)
    doubtful = ~clear & np.isfinite(scale) & ((abs(rates) < 10 * NEAR * scale) | small).all(axis=0)
    if doubtful.any():
        # A central difference is fine enough to tell a zero eigenvalue from a slow one.
        matrix = np.nan_to_num(matrix + _relative_jacobian(logs, rates, growth, -_NUDGE)) / (2 * scale)
        slow = _solve_doubtful_cases(
            matrix[..., doubtful], (rates / scale)[:, doubtful], scale[doubtful] * t_end
        )
        stable[doubtful], step[:, doubtful] = slow
    # For a population on its way to 0, the step is all of it.
    vanishing = small & (abs(step - 1) < 0.05)
    return stable & ((abs(step) < NEAR) | vanishing).all(axis=0), vanishing


def _relative_jacobian(logs: Array, rates: Array, growth: Callable[[Array], Array], nudge: float) -> Array:
    """The Jacobian for disturbances relative to each population, which exists however small they are."""
    matrix = np.empty((len(logs), *logs.shape))
    for i in range(len(logs)):
        moved = logs.copy()
        moved[i] += nudge * np.sqrt(1 + abs(logs[i]))
        matrix[:, i] = (growth(moved) - rates) / (moved[i] - logs[i])
        matrix[i, i] += rates[i]
    return matrix


def _solve_clear_cases(matrix: Array, rates: Array) -> tuple[Mask, Array, Mask]:
    """Stability, Newton's step, and where rounding leaves both beyond doubt.

    Faddeev and LeVerrier's recursion serves all runs at once. LAPACK would take longer than the runs.
    """
    size = len(matrix)
    diagonal, product = np.diag_indices(size), matrix.copy()
    coefficients = [np.ones(matrix.shape[-1]), -np.trace(product)]
    adjugate = np.ones_like(matrix)
    for order in range(2, size + 1):
        adjugate = product
        adjugate[diagonal] += coefficients[-1]
        product = np.einsum("ijr,jkr->ikr", matrix, adjugate)
        coefficients.append(-np.trace(product) / order)
    step = -np.einsum("ijr,jr->ir", adjugate, rates) / coefficients[-1]
    # The first column of Routh's array.
    upper, lower, column = coefficients[::2], coefficients[1::2], []
    while lower:
        column.append(lower[0])
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
    return np.min(column, axis=0) > _CLEAR, step, np.abs(column).min(axis=0) > _CLEAR


def _solve_doubtful_cases(matrix: Array, rates: Array, duration: Array) -> tuple[Mask, Array]:
    """Stability and Newton's step for stiff runs, and for those that stop on a family of equilibria."""
    stack = matrix.transpose(2, 0, 1)
    roots = np.linalg.eigvals(stack)
    neutral = abs(roots) < 1e-7
    step = (np.linalg.pinv(stack) @ rates.T[:, :, None])[:, :, 0].T
    # Beside a family Newton's step is not unique: ask how far the present rates lead in another run.
    drift = np.where(rates * duration < -1, 1.0, np.minimum(abs(rates) * duration, 0.5))
    stable = np.where(neutral, -1.0, roots.real).max(axis=1) < -1e-7
    return stable, np.where(neutral.any(axis=1), drift, step)


def _oscillating(records: Records, small: Mask, gone: Mask) -> tuple[Mask, Mask]:
    """Whether the last two legs swing alike, apart from populations that are small and falling."""
    low, high = records.low[1:], records.high[1:]
    swing, shift = high - low, np.maximum(abs(low[1] - low[0]), abs(high[1] - high[0]))
    repeats = shift <= _REPEATS * swing[1] + 1e-9
    peaked = (records.peaks[1:] >= 2).all(axis=0) & (swing[1] > NEAR)
    dying = gone | (small & ~repeats & (high[1] < high[0] - 0.25 * swing[1]) & (low[1] < low[0]))
    # In chaos the extremes never repeat, but the peaks keep going both up and down.
    irregular = peaked & (records.rises[1:] >= 1).all(axis=0) & (records.falls[1:] >= 1).all(axis=0)
    similar = (shift <= 0.5 * swing.max(axis=0)) & (swing[1] > 0.7 * swing[0])
    settled = (repeats | dying).all(axis=0) | (irregular.any(axis=0) & (similar | dying).all(axis=0))
    return settled & (peaked & ~dying).any(axis=0), dying
