"""Follow one batch of runs, by the quickest of three methods that can be trusted with each.

The compiled stepper goes first, on the populations themselves. A run that it cannot vouch for, such as
one that comes back from a deep dip, is repeated on their logarithms. What is left goes to LSODA.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...basics.errors import SolverError
from ...model.model import Model
from ..orbits.flow import UNDEFINED, Array, Flow
from ..orbits.integration import LARGEST_LOG, integrate, to_logs, to_populations
from . import outcome, rates, stepper
from .outcome import LEGS, Mask, Records

# A population that starts at zero but is fed begins at this share of the smallest other one.
_SEED = 1e-18
_SAMPLES_A_LEG = 10_000


class Batch(NamedTuple):
    """The final, lowest late and highest late populations, who survives, and each run's outcome."""

    sizes: Array
    survives: Mask
    outcome: NDArray[np.int8]


def prepare(model: Model) -> None:
    """Compile what most runs will need, so that threads do not each begin it."""
    _Kernel(_interior(model), np.empty((0, 0)), in_logs=False)


def follow(model: Model, starts: Array, values: Array, t_end: float, halt: Mask | None = None) -> Batch:
    """A run for each column of `starts` and `values`. Setting `halt[0]` ends the work early."""
    halt = np.zeros(1, dtype=bool) if halt is None else halt
    result = Batch(
        np.zeros((3, *starts.shape)), np.zeros(starts.shape, bool), np.zeros(starts.shape[1], np.int8)
    )
    for runs, flow in _faces(model, starts, values):
        is_defined = not any(rate.has(*UNDEFINED) for rate in flow.rates)
        result.outcome[runs] = outcome.EQUILIBRIUM if is_defined and not flow.live else outcome.FAILED
        for in_logs in (False, True):
            if not (is_defined and flow.live and len(runs)) or halt[0]:
                break
            kernel = _Kernel(flow, values.take(runs, axis=1), in_logs=in_logs)
            records = kernel.follow(_seeded(starts[flow.live].take(runs, axis=1)), t_end, halt)
            for i in np.flatnonzero(np.isnan(records[0, -1, 0]) & in_logs):
                if not halt[0]:
                    with suppress(SolverError):
                        slow = _simulated(model.at(values[:, runs[i]].tolist()), starts[:, runs[i]], t_end)
                        records[..., i] = slow[:, :, flow.live]
            late, place = Records(*records), np.ix_(np.array(flow.live), runs)
            result.outcome[runs], lost = outcome.classify(late, kernel.growth, t_end, kernel.gone)
            result.survives[place] = ~lost & (late.last[-1] > -np.inf)
            logs = np.array([late.last[-1], late.low[1:].min(axis=0), late.high[1:].max(axis=0)])
            result.sizes[:, place[0], place[1]] = to_populations(np.where(logs < kernel.gone, -np.inf, logs))
            # Lifting a population at the last step can spoil the ratios that its outcome rests on.
            blurred = (result.outcome[runs] == outcome.UNSETTLED) & (late.last[-1] < kernel.gone).any(axis=0)
            runs = runs[(result.outcome[runs] == outcome.FAILED) | blurred]
    result.sizes[..., result.outcome == outcome.FAILED] = np.nan
    return result


def _interior(model: Model) -> Flow:
    """The flow with nobody absent and no term removed, whatever the model's own values are."""
    return Flow(model.at([1] * len(model.values)))


def _faces(model: Model, starts: Array, values: Array) -> list[tuple[NDArray[np.intp], Flow]]:
    """The runs in groups, each with the face that it stays on."""
    inside = (starts > 0).all(axis=0)
    groups = [(np.flatnonzero(inside), _interior(model))] if inside.any() else []
    if len(others := np.flatnonzero(~inside)):
        # Whether a zero stays zero depends on which parameters are 0, and on the exponents.
        symbols, powers = model.system.parameter_symbols, Flow(model).exponents()
        shape = [row if symbol in powers else row == 0 for symbol, row in zip(symbols, values, strict=True)]
        kinds = np.unique(np.vstack([starts == 0, *shape])[:, others], axis=1, return_inverse=True)[1].ravel()
        for runs in (others[kinds == kind] for kind in range(kinds.max() + 1)):
            example = model.at(values[:, runs[0]].tolist())
            groups.append(
                (runs, Flow.through(example, np.flatnonzero(starts[:, runs[0]] == 0), generic=True))
            )
    return groups


def _seeded(starts: Array) -> Array:
    return np.where(starts > 0, starts, _SEED * np.min(starts, axis=0, where=starts > 0, initial=1.0))


class _Kernel:
    """The compiled stepper, with the rates on one face and the parameter values of its runs."""

    def __init__(self, flow: Flow, values: Array, *, in_logs: bool) -> None:
        self._rates, self._values = rates.compile_rates(rates.source(flow, in_logs=in_logs)), values
        self._memory, self._in_logs = stepper.workspace(len(flow.live), len(values)), in_logs
        self._follow, self._growth = stepper.compiled()
        # The logarithm below which the stepper no longer tells sizes apart.
        self.gone = -np.inf if in_logs else np.log(stepper.GONE)
        self._floor = -np.inf if in_logs else flow.system.derived(flow.key("floor"), lambda: _floor(flow))

    def follow(self, starts: Array, t_end: float, halt: Mask) -> Array:
        """The fields of `Records`; NaN for a run that was dropped."""
        points = np.ascontiguousarray(to_logs(starts) if self._in_logs else starts)
        records = np.full((len(Records._fields), len(LEGS), *starts.shape), np.nan)
        self._follow(
            self._rates.address, self._memory, points, self._values, LEGS * t_end, self._floor, records, halt
        )
        if not self._in_logs:
            records[..., (starts < stepper.GONE).any(axis=0)] = np.nan
            with np.errstate(all="ignore"):
                np.log(records[:3], out=records[:3])
        records[
            ...,
            ~(abs(records[:3]) < np.inf).all(axis=(0, 1, 2)) | (records[2] > LARGEST_LOG).any(axis=(0, 1)),
        ] = np.nan
        return records

    def growth(self, logs: Array) -> Array:
        """The per-capita rates."""
        points, result = logs if self._in_logs else np.exp(logs), np.empty(logs.shape)
        self._growth(self._rates.address, self._memory, points, self._values, result)
        return result if self._in_logs else result / points


def _floor(flow: Flow) -> float:
    """The least population that is safe outside logarithms.

    How tiny a population is does not matter, unless it stands in a ratio, a root or a logarithm.
    """
    zeros = dict.fromkeys(flow.system.state_symbols, sp.S.Zero)
    parts = (part for rate in flow.rates for part in rate.atoms(sp.Pow, sp.log))
    insides = [part.args[0] for part in parts if not (part.is_Pow and part.exp.is_Integer and part.exp > 0)]
    delicate = any(
        inside.xreplace(zeros) == 0 or len(inside.free_symbols & zeros.keys()) > 1 for inside in insides
    )
    return 1e-60 if delicate else 0.0


def _simulated(model: Model, start: Array, t_end: float) -> Array:
    """The records of one run, from samples of it."""
    ends = np.append(0, LEGS * t_end)
    times = np.linspace(ends[:-1], ends[1:], _SAMPLES_A_LEG + 1).T
    legs = integrate(model, to_logs(start), times[:, 1:].ravel()).reshape(len(LEGS), _SAMPLES_A_LEG, -1)
    records = np.empty((len(Records._fields), len(LEGS), len(start)))
    for leg, i in np.ndindex(records.shape[1:]):
        path = legs[leg, :, i]
        peaks = path[1:-1][(path[1:-1] > path[:-2]) & (path[1:-1] >= path[2:])]
        change, notable = (
            np.diff(peaks),
            stepper.NOTABLE * np.ptp(path[np.isfinite(path)] if len(peaks) else 0),
        )
        counts = len(peaks), (change > notable).sum(), (change < -notable).sum()
        records[:, leg, i] = path[-1], path.min(), path.max(), *counts
    return records
