"""Branches inside one face by pseudo-arclength continuation from many starts. Some may be missed."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..equilibria.faces import Face
from ..equilibria.search import Conditions, distinct_rows
from ..equilibria.stability import jacobian_at
from .arcs import Arc, Array, Axis
from .tracing import LostError, Node, Path, Tracer

_ERROR = 1e-9
_SEED_VALUES = 21
_MAX_PATHS = 60


def continued_arcs(axis: Axis, face: Face, known: list[Arc]) -> tuple[list[Arc], bool]:
    """The arcs found inside `face`, and whether it seems to hold a family.

    The ends of the arcs `known` on smaller faces show where else to look.
    """
    rates = axis.faces.formulas(face)
    if rates is None:
        return [], False
    conditions = Conditions(axis.model.system, face, rates)
    seeds, family = _seeds(axis, conditions, known)
    tracer = Tracer(axis, conditions)
    paths: list[Path] = []
    for seed in seeds:
        if len(paths) < _MAX_PATHS and not any(tracer.is_on(path.nodes, seed) for path in paths):
            paths += tracer.through(seed)
    return [arc for path in paths for arc in _arcs(tracer, path)], family


def _seeds(axis: Axis, conditions: Conditions, known: list[Arc]) -> tuple[list[Array], bool]:
    """Regular equilibria as rows of logarithms and a position, and whether singular ones abound."""
    face = conditions.face
    low, high = axis.position(axis.low), axis.position(axis.high)
    # Uneven spacing keeps the seeds off round values, where bifurcations tend to be.
    shares = np.linspace(0, 1, _SEED_VALUES)[1:-1] ** 1.01
    grid = low + (high - low) * np.concatenate([shares, [1e-7, 1 - 1e-7]])
    starts = conditions.starts(axis.values(axis.value((low + high) / 2)), 24 * len(grid))
    rows = [np.column_stack([starts, np.resize(grid, len(starts))])]
    for arc in known:
        if set(arc.face) < set(face):
            for which, nudge in itertools.product((0, -1), (-1e-3, -1e-6, 1e-6, 1e-3)):
                position, state = axis.position(arc.values[which]) + nudge, arc.states[which, list(face)]
                if low + 2e-3 < position - nudge < high - 2e-3 and np.isfinite(state).all():
                    rows.append(
                        np.append(
                            np.log(np.where(state > 0, state, abs(nudge) * (state.max() or 1))), position
                        )
                    )
    tried = np.vstack(rows)
    values = axis.unit * np.sinh(tried[:, -1])
    logs, solved = conditions.newton(tried[:, :-1], axis.values(values))
    found = distinct_rows(np.column_stack([logs, tried[:, -1]])[solved], 1e-8)
    regular = conditions.is_regular(found[:, :-1], axis.values(axis.unit * np.sinh(found[:, -1])))
    # A family offers many singular solutions of ordinary size at one value.
    singular = distinct_rows(found[~regular], 1e-2)
    counts = np.unique(singular[:, -1], return_counts=True)[1]
    family = (counts > 5).sum() > 2 and conditions.has_family(
        singular[:, :-1], [axis.faces.exact_values(Fraction(axis.value(u))) for u in singular[:, -1]]
    )
    return list(distinct_rows(found[regular])), bool(family)


def _tests(tracer: Tracer, node: Node) -> Array:
    """The turn of the parameter, then the eigenvalues' real parts in order: one is 0 at a special point."""
    axis = tracer.axis
    state, value = tracer.state(node.point).tolist(), axis.value(node.point[-1])
    matrix = jacobian_at(axis.model.system, state, axis.values(value))
    if np.isfinite(matrix).all():
        roots = np.linalg.eigvals(matrix)
    else:
        roots = axis.spectrum(tracer.face, state, Fraction(value))[0].eigenvalues
    real = np.zeros(len(state))
    real[: len(roots)] = np.sort(np.nan_to_num(roots.real))
    return np.concatenate([[node.tangent[-1]], real, [np.nan_to_num(np.abs(roots)).max()]])


def _cuts(tracer: Tracer, nodes: list[Node]) -> list[float]:
    """The places along a path, counted in nodes, where a test function changes sign."""
    table = np.array([_tests(tracer, node) for node in nodes])
    noise = 1e-12 * np.column_stack([np.ones(len(table)), np.tile(table[:, -1:], table.shape[1] - 2)])
    signs = np.sign(table[:, :-1]) * (np.abs(table[:, :-1]) > noise)
    cuts: list[float] = []
    for k, column in enumerate(signs.T):

        def test(place: float, k: int = k, sign: float = 1.0) -> float:
            return sign * _tests(tracer, tracer.along(nodes, place))[k]

        brackets: list[tuple[float, float]] = [
            (a, b) for a, b in itertools.pairwise(np.flatnonzero(column).tolist()) if column[a] != column[b]
        ]
        try:
            for a, b in _dips(table[:, k] * np.abs(column)):
                sign = column[a]
                least = minimize_scalar(test, bounds=(a, b), args=(k, sign), options={"xatol": 1e-9})
                if least.fun < -noise[a, k]:
                    brackets += [(a, least.x), (least.x, b)]
        except LostError:
            pass
        for low, high in brackets:
            try:
                cuts.append(brentq(test, low, high, xtol=1e-13, disp=False))
            except (LostError, ValueError):
                continue
    cuts.sort()
    return [cut for i, cut in enumerate(cuts) if i == 0 or cut - cuts[i - 1] > 1e-6]


def _dips(values: Array) -> Iterator[tuple[int, int]]:
    """Stretches where a function comes near 0 and leaves again, so that two roots may hide in them."""
    sizes, last = np.abs(values), len(values) - 1
    for i in range(last + 1):
        a, b = max(i - 1, 0), min(i + 1, last)
        near = sizes[max(i - 2, 0) : i + 3]
        one_sign = abs(np.sign(values[a : b + 1]).sum()) == b - a + 1
        lowest = (a == i or sizes[i] < sizes[a]) and sizes[i] <= sizes[b]
        if (
            a < b
            and one_sign
            and lowest
            and 1e-8 * sizes.max() * (i in (0, last)) < sizes[i] < 0.6 * near.max()
        ):
            yield a, b


def _arcs(tracer: Tracer, path: Path) -> Iterator[Arc]:
    axis, nodes = tracer.axis, path.nodes
    last = len(nodes) - 1
    for start, stop in itertools.pairwise([0, *_cuts(tracer, nodes), last]):
        try:
            first, centre, final = (tracer.along(nodes, at) for at in (start, (start + stop) / 2, stop))
        except LostError:
            continue
        inner = [nodes[i] for i in range(last) if start < i < stop] or [centre]
        points = [node.point for node in (first, *inner, final)]
        values = np.array([axis.value(point[-1]) for point in points])
        states = np.array([tracer.state(point) for point in points])
        for which, place, end in ((0, start, 0), (-1, stop, last)):
            if place == end:
                values[which], states[which] = path.limits[which]
        # The type is clearest where no real part is near 0.
        clearest = max([centre, *inner[::4]], key=lambda node: np.abs(_tests(tracer, node)[:-1]).prod() or -1)
        value = Fraction(axis.value(clearest.point[-1]))
        spectrum, stability = axis.spectrum(
            tracer.face, tracer.state(clearest.point).tolist(), value, error=1e-13
        )
        if values[0] > values[-1]:
            values, states = values[::-1], states[::-1]
        if values[0] < values[-1]:
            low = axis.bounds[0] if values[0] <= axis.low else Fraction(values[0])
            high = axis.bounds[1] if values[-1] >= axis.high else Fraction(values[-1])
            yield Arc(tracer.face, (low, high), values, states, spectrum.signature, stability, _ERROR)
