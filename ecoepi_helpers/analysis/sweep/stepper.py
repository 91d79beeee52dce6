"""DOP853 on the populations or on their logarithms. Each lane has its own time and step size."""

import math
from functools import partial, reduce

import numpy as np
from scipy.integrate import DOP853

from .kernel import Kernel, Record, layout, once
from .lanes import Lanes, if_any, lanes, larger, shifted, smaller, where
from .rates import Rates

TOLERANCE = 3e-9
# Two peaks differ if they are this share of the range apart.
NOTABLE = 0.02
# A run is calm once a step changes no population by this share.
_CALM = 3e-5
# A step that leaves less than this share of a population is held back by its fall.
_PLUNGE = 0.7
# Outside this range, products of populations might not fit in a float.
SMALLEST, LARGEST = 1e-60, 1e60
# The last fields of a record. All but the last of them are kept at the end of each leg.
MARKS = ("now", "low", "high", "peaks", "rises", "falls", "last_peak")
_STAGES = [*zip(DOP853.A[1:].tolist(), DOP853.C[1:].tolist(), strict=True), (DOP853.B.tolist(), 1.0)]


def _following() -> np.ndarray:
    """Weights of the slopes for the terms in s, ..., s**6 of the solution at the share s of a step.

    They meet the conditions for order 6. DOP853's simplifying assumptions leave these few of them.
    """
    c, a = np.append(DOP853.C, 1), np.pad(np.vstack([DOP853.A, DOP853.B]), [(0, 0), (0, 1)])
    used = [0, *range(5, 13)]
    conditions = np.array([*(c**k for k in range(6)), a[:, 3], a[:, 4]])[:, used]
    weights = np.zeros((6, len(c)))
    weights[:, used] = (np.linalg.pinv(conditions)[:, :6] / np.arange(1, 7)).T
    return weights


_FOLLOWING = _following()


def record(rates: Rates) -> np.dtype:
    """What the stepper knows of a run.

    It goes from `time` to `stop`, reads the forcing only between `earliest` and `latest`, and notes all
    `MARKS` only in the `late` part. It pauses when `budget` steps are used up, when the run is `calm`
    between the two times in `watch`, and when it has `left_range`: a population is huge or tiny, or is
    plunging below the share `depth` of its `high`.
    """
    single = ("time", "step", "stop", "earliest", "latest", "late", "budget", "calm", "depth", "left_range")
    each = dict.fromkeys(("slope", *MARKS), len(rates.states))
    return layout(*single, watch=2, values=rates.parameters, **each)


@once
def stepper(rates: Rates) -> Kernel:
    """The code that steps runs until they stop or pause."""
    return Kernel(partial(_step, rates), record(rates))


def _combined(weights: list[float], slopes: list[Lanes]) -> Lanes:
    return lanes(sum(weight * slope for weight, slope in zip(weights, slopes, strict=False)))


def _step(rates: Rates, run: Record) -> Lanes:
    time, stop, old, values, slopes = run["time"], run["stop"], run["now"], run["values"], [run["slope"]]
    length = smaller(run["step"], stop - time)
    first = rates.at(old, values, larger(time, run["earliest"])).of(rates.switches)
    for weights, share in _STAGES:
        new = old + length * _combined(weights, slopes)
        moment = smaller(larger(time + share * length, run["earliest"]), run["latest"])
        slopes.append(rates(new, values, moment))

    if rates.in_logs:
        allowed = TOLERANCE + 1e-14 * abs(new)
    else:
        # The second term is a shift in time as small as rounding. It lets a zero begin to grow at a kink.
        allowed = TOLERANCE * larger(old, new) + 1e-13 * time * abs(slopes[-1]) + 1e-290
    # Hairer's estimate of the error, squared.
    errors = (_combined(weights.tolist(), slopes) * (length / allowed) for weights in (DOP853.E5, DOP853.E3))
    fifths, thirds = (lanes(sum(error * error)) for error in errors)
    squared = fifths * (fifths / ((fifths + 0.01 * thirds) * len(rates.states) + 1e-100))
    sound = abs(squared + thirds + sum(slopes[-1])) < math.inf
    if not rates.in_logs:
        sound &= reduce(smaller, new) >= 0
    for before, after in zip(first, rates.at(new, values, moment).of(rates.switches), strict=True):
        # Only a brief step may cross a switch, or a longer one could cross two and feel neither.
        sound &= before.equals(after) | (length <= 1e-10 * time + 1e-16 * stop)
    taken = sound & (squared <= 1)
    # A float's bits are nearly its logarithm, so this is the 16th root to within 7%.
    root = shifted(squared + 1e-30, -4) * 2 ** (1023 - 1023 / 16)
    run["step"] = length * where(sound, smaller(larger(0.72 / root, 0.2), 6), 0.2)
    time = run["time"] = where(taken, where(length < stop - time, time + length, stop), time)
    new = run["now"] = where(taken, new, old)
    run["slope"] = where(taken, slopes[-1], slopes[0])
    run["budget"] -= 1
    run["high"] = larger(run["high"], new)
    with if_any(run["late"] > 0):
        _note_extremes(run, old, slopes, where(taken, length, 0))
    return (time >= stop) | (run["budget"] <= 0) | _pauses(run, old, taken, in_logs=rates.in_logs)


def _note_extremes(run: Record, old: Lanes, slopes: list[Lanes], length: Lanes) -> None:
    new, before, after = run["now"], slopes[0], run["slope"]
    run["low"] = smaller(run["low"], new)
    with if_any(~(before * after > 0).all()):
        turn = where(before * after < 0, _turning_value(old, slopes, length), new)
        low = run["low"] = smaller(run["low"], turn)
        high = run["high"] = larger(run["high"], turn)
        peak, rise = (before > 0) & (after <= 0), turn - run["last_peak"]
        run["peaks"] += where(peak, 1, 0)
        run["rises"] += where(peak & (rise > NOTABLE * (high - low)), 1, 0)
        run["falls"] += where(peak & (rise < NOTABLE * (low - high)), 1, 0)
        run["last_peak"] = where(peak, turn, run["last_peak"])


def _turning_value(old: Lanes, slopes: list[Lanes], length: Lanes) -> Lanes:
    """Where the slope changes sign within a step, the extreme of the polynomial that follows the step."""
    terms = [_combined(weights, slopes) for weights in _FOLLOWING.tolist()]

    def polynomial(coefficients: list[Lanes], share: Lanes) -> Lanes:
        return reduce(lambda total, term: total * share + term, reversed(coefficients))

    # The secant through the ends' slopes, and then one step of Newton's method.
    guess = slopes[0] / (slopes[0] - slopes[-1])
    slope = polynomial([(k + 1) * term for k, term in enumerate(terms)], guess)
    bend = polynomial([(k + 2) * (k + 1) * term for k, term in enumerate(terms[1:])], guess)
    share = smaller(larger(guess - slope / bend, 0), 1)
    return old + length * share * polynomial(terms, share)


def _pauses(run: Record, old: Lanes, taken: Lanes, *, in_logs: bool) -> Lanes:
    new, high, (begin, end) = run["now"], run["high"], run["watch"]
    if in_logs:
        still = (abs(new - old) < _CALM) | ((new < old) & (new < high + math.log(_CALM)))
        fits = lanes(0) < 1  # Always.
    else:
        still = abs(new - old) < _CALM * high
        floor = larger(smaller(run["depth"] * high, _PLUNGE * old), smaller(old, SMALLEST))
        fits = ((new >= floor) & (new < LARGEST)).all()
    calm = taken & still.all() & (begin < run["time"]) & (run["time"] < end)
    run["calm"], run["left_range"] = where(calm, 1, 0), where(fits, 0, 1)
    return calm | ~fits
