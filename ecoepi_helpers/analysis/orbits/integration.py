"""Follow the logarithms of the populations in time with SciPy's LSODA."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ...basics import formatting
from ...basics.errors import SolverError
from ...model.model import Model
from .flow import Array, Flow

TOLERANCE = 1e-11
# LSODA refuses a relative tolerance under 100 roundings, which matters once a logarithm is large.
FINEST = 2.5e-14
MAX_STEPS = 4_000_000
_STEPS_AT_ONCE = 4000
_MAX_STALLS = 500
LARGEST_LOG = math.log(1e300)
# A population that nothing feeds yet, though something may, waits at this logarithm.
_DORMANT = -1e6
# Rates this wrong make the solver reject a trial step and try a shorter one.
_REJECT = 1e100

Rates = Callable[[Array], Sequence[float] | Array]


class Leg(NamedTuple):
    """What one call of the solver achieved: a row for each time it passed, and where it stopped."""

    rows: Array
    elapsed: float
    state: Array
    steps: int


def advance(
    rates: Rates,
    state: Array,
    times: Array,
    tolerance: float | Array = TOLERANCE,
    relative: float | Array = FINEST,
    steps: int = _STEPS_AT_ONCE,
) -> Leg:
    """Integrate from time 0 through `times`, stopping early if two of them are over `steps` steps apart."""
    rejection = [_REJECT] * len(state)

    def guarded(values: Array, _: float) -> Sequence[float] | Array:
        try:
            result = rates(values)
        except (ArithmeticError, ValueError):
            return rejection
        return result if math.isfinite(sum(result)) else rejection

    def slopes(values: Array, _: float) -> Array:
        # LSODA's own differences shrink with the value, and drown in rounding near a logarithm of 0.
        nudges = 1e-8 * (1 + abs(values))
        rows = np.array([guarded(point, 0) for point in (values, *(values + np.diag(nudges)))])
        return ((rows[1:] - rows[0]) / nudges[:, None]).T

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ODEintWarning)
        # LSODA's own first step overflows when a rate is huge, and is too bold when all are tiny.
        first = 1e-6 / max(*map(abs, guarded(state, 0)), 1 / times[-1])
        grid = np.append(0.0, times)
        rows, report = odeint(
            guarded,
            state,
            grid,
            Dfun=slopes,
            rtol=relative,
            atol=tolerance,
            h0=first,
            mxstep=steps,
            full_output=True,
        )
    if report["message"] == "Integration successful.":
        return Leg(rows[1:], times[-1], rows[-1], int(report["nst"][-1]))
    # The row of the first time that was missed holds the last state reached.
    missed = int(np.argmax(~(report["tcur"] >= times)))
    elapsed, reached = float(report["tcur"][missed]), rows[missed + 1]
    if not (0 < elapsed < times[missed] and np.isfinite(reached).all()):
        elapsed, reached = float(grid[missed]), rows[missed]
    return Leg(rows[1 : missed + 1], elapsed, reached, max(steps, int(report["nst"][missed])))


def to_logs(populations: Array) -> Array:
    """Natural logarithms, with minus infinity for zero."""
    with np.errstate(divide="ignore"):
        return np.log(populations)


def to_populations(logs: Array) -> Array:
    """The inverse of `to_logs`. What is below the smallest double becomes zero."""
    with np.errstate(under="ignore"):
        return np.exp(logs)


def integrate(
    model: Model, logs: Array, times: Array, tolerance: float = TOLERANCE, *, clock: float = 0.0
) -> Array:
    """The logarithms of the populations (columns) at increasing `times` (rows), from `logs` at time 0.

    `clock` is added to the time in an error message, for an orbit that is followed piece by piece.
    """
    result = np.full((len(times), len(logs)), -np.inf)
    done = int(np.searchsorted(times, 0, side="right"))
    result[:done] = logs
    walker = _Walker(model, logs, tolerance, clock)
    while done < len(times):
        rows = walker.walk(times[done:])
        result[done : done + len(rows), walker.flow.live] = rows
        done += len(rows)
    return result


class _Walker:
    """An orbit in progress. It restarts the solver where that stops, or says why the orbit ends."""

    def __init__(self, model: Model, logs: Array, tolerance: float, clock: float) -> None:
        self.model, self.logs, self.tolerance, self.clock = model, logs.copy(), tolerance, clock
        self.flow = Flow(model)
        self.time = 0.0
        self.steps = self.stalls = 0
        self.stalled = False

    def walk(self, times: Array) -> Array:
        """The live populations' logarithms at as many of `times` as one call of the solver reaches."""
        if self.steps > MAX_STEPS or self.stalls > _MAX_STALLS:
            raise self._failure(
                "The solver gave up",
                f"It had taken {MAX_STEPS:,} steps or could not go on. "
                "Choose a smaller t_end, or look for a jump or a very fast oscillation in the equations.",
            )
        if self.stalled:
            self._pass_stall()
        if np.isneginf(self.logs).any():
            self._leave_boundary(times[0] - self.time)
        live = self.flow.live
        if not live or times[-1] <= self.time:
            return np.tile(self.logs[live], (len(times), 1))
        growth, values = self.flow.growth(), self.model.values
        # Each leg counts time from 0, which resolves events too brief for the clock of the whole run.
        ahead = np.maximum(times - self.time, 0)
        leg = advance(lambda logs: growth(logs.tolist(), values), self.logs[live], ahead, self.tolerance)
        self._check_size(np.vstack([leg.rows, leg.state]), np.append(ahead[: len(leg.rows)], leg.elapsed))
        self.time += leg.elapsed
        self.logs[live] = leg.state
        self.steps += leg.steps
        self.stalled = leg.elapsed <= 1e-12 * self.time
        return leg.rows

    def _check_size(self, rows: Array, elapsed: Array) -> None:
        if not (rows < LARGEST_LOG).all():
            row, column = np.argwhere(~(rows < LARGEST_LOG))[0]
            self.time += elapsed[row]
            raise self._blow_up(self.flow.live[column])

    def _leave_boundary(self, horizon: float) -> None:
        """Choose the face, and give each zero population that is fed a first value by tiny Euler steps."""
        self.flow = Flow.through(self.model, np.flatnonzero(np.isneginf(self.logs)))
        for _ in self.flow.live:
            if np.isfinite(self.logs[self.flow.live]).all():
                return
            speeds, sizes = self._speeds(), to_populations(self.logs)
            if (sinking := np.isneginf(self.logs) & (speeds < 0)).any():
                raise self._negative(int(np.argmax(sinking)))
            moving = (sizes > 0) & (speeds != 0)
            self._euler_step(1e-9 * np.min(sizes[moving] / abs(speeds[moving]), initial=horizon))
        self.logs[self.flow.live] = np.nan_to_num(self.logs[self.flow.live], neginf=_DORMANT)

    def _pass_stall(self) -> None:
        """Time has stopped: a population reaches zero or infinity, or a tiny one is suddenly fed."""
        self.stalls += 1
        live = self.flow.live
        growth = self._evaluate(self.flow.growth(), self.logs[live])
        fastest = int(np.argmax(abs(growth)))
        abrupt = abs(growth[fastest]) * self.time > 1e10
        if abrupt and growth[fastest] < 0 and self.logs[live].max() < 100:
            self.logs[live[fastest]] = -np.inf
        elif self.logs.max() >= 100:
            raise self._blow_up(int(np.argmax(self.logs)))
        else:
            step = 1e-12 * self.time
            self._euler_step(step)
            self._euler_step(step)

    def _euler_step(self, step: float) -> None:
        change = step * self._speeds()
        sizes = to_populations(self.logs)
        self.logs = np.logaddexp(self.logs, to_logs(np.maximum(change, 0)))
        falling = (change < 0) & (sizes > 0)
        self.logs[falling] = to_logs(np.maximum(sizes + change, 0))[falling]
        self.time += step

    def _speeds(self) -> Array:
        flow = Flow(self.model, np.flatnonzero(np.isneginf(self.logs)))
        return self._evaluate(flow.speeds(), self.logs[flow.live])

    def _evaluate(self, function: Callable[..., list[float]], logs: Array) -> Array:
        try:
            result = np.array(function(logs.tolist(), self.model.values), dtype=float)
            if np.isfinite(result).all():
                return result
        except (ArithmeticError, ValueError):
            pass
        state = dict(zip(self.model.states, to_populations(self.logs).tolist(), strict=True))
        raise self._failure(
            "The equations become infinite or undefined",
            f"There {formatting.assignments(state, 4)}. "
            "Look for a division by zero, or a root or logarithm of a negative number.",
        )

    def _negative(self, index: int) -> SolverError:
        name = self.model.states[index]
        advice = f"Its losses must vanish at {name} = 0, which a constant harvest, for one, does not."
        return self._failure(f"{name} is pushed below zero", advice)

    def _blow_up(self, index: int) -> SolverError:
        advice = "Check the signs in its equation and the parameter values, or stop before that time."
        return self._failure(f"The solution blows up: {self.model.states[index]} grows without bound", advice)

    def _failure(self, what: str, advice: str) -> SolverError:
        return SolverError(f"{what} at t = {formatting.number(self.clock + self.time, 5)}. {advice}")
