"""Branches by exact algebra.

Every parameter value at which the equilibria on a face can change in number or type is a root of a
polynomial. Between neighbouring roots one sample tells all.
"""

import itertools
from functools import partial

import flint
import numpy as np

from ...algebra import families
from ...algebra.characteristic import crossings
from ...algebra.elimination import Tower
from ...algebra.isolation import Number, between, roots_between
from ...algebra.polynomials import NotExactError, Poly, distinct
from ...algebra.solutions import solve, to_exact, to_float
from ...basics.precision import BITS
from ..equilibria.pieces import Piece
from ..equilibria.support import Face
from .arcs import Arc, Array, Axis

# A limit at a root is taken this far from it, which is close enough for an order of contact up to 5.
_OFFSET_BITS = 320
_ROOT_BITS = 384
_VANISHED = 1e-19


def eliminated_arcs(axis: Axis, face: Face) -> tuple[list[Arc], bool]:
    """The arcs inside `face`, and whether it also holds a family. Raises `NotExactError` if too hard."""
    arcs, family = [], False
    for tower, piece in axis.faces.towers(face):
        if tower.free:
            family = family or _has_members(axis, tower)
        else:
            arcs += _Curve(axis, face, tower).arcs(piece)
    return arcs, family


def _has_members(axis: Axis, tower: Tower) -> bool:
    low, high = (flint.fmpq(*bound.as_integer_ratio()) for bound in axis.bounds)
    trials = (low + (high - low) * flint.fmpq(k, 1009) for k in (1, 100, 300, 500, 700, 900, 1008))
    if any(families.sample(tower, {axis.faces.size: value}) for value in trials):
        return True
    # The trials prove nothing, unless the parameter has no say.
    polys = [*tower.nonzero, *(poly for _, poly in tower.levels), *(poly for poly, _ in tower.conditions)]
    if any(poly.degrees()[axis.faces.size] > 0 for poly in polys):
        raise NotExactError
    return False


class _Curve:
    """The solutions of one tower as the parameter runs along the axis."""

    def __init__(self, axis: Axis, face: Face, tower: Tower) -> None:
        self.axis, self.face, self.tower = axis, face, tower
        self.size = axis.faces.size

    def arcs(self, piece: Piece) -> list[Arc]:
        low, high = (flint.fmpq(*bound.as_integer_ratio()) for bound in self.axis.bounds)
        borders = self.tower.borders()
        cells = [cell for cell in self._cells(borders, low, high) if self._solve(between(*cell))]
        if not cells:
            return []
        faces = self.axis.faces
        matrix = (
            faces.jacobian(piece, self.face, range(self.size))
            or faces.jacobian(piece, self.face, self.face)
            or []
        )
        changes = distinct(crossings(matrix, self.tower, self.size + 1))
        changes = [poly for poly in changes if poly not in borders]
        return [arc for cell in cells for part in self._cells(changes, *cell) for arc in self._arcs_in(*part)]

    def _cells(self, polys: list[Poly], low: Number, high: Number) -> list[tuple[Number, Number]]:
        roots = []
        for poly in polys:
            roots += roots_between(poly, self.size, low, high, _ROOT_BITS)
        return list(itertools.pairwise([low, *sorted(roots), high]))

    def _solve(self, value: Number, bits: int = 64) -> list[list[Number]]:
        found = solve(self.tower, {self.size: value}, bits)
        return [[solution.get(i, flint.fmpq(0)) for i in range(self.size)] for solution in found]

    def _floats(self, value: Number) -> Array:
        return np.array([[to_float(x) for x in state] for state in self._solve(value)])

    def _precise(self, value: Number, index: int) -> list:
        return self._solve(value, BITS)[index]

    def _arcs_in(self, low: Number, high: Number) -> list[Arc]:
        centre = between(low, high)
        inner = self._floats(centre)
        offset = (max(abs(low), abs(high))) / 2**_OFFSET_BITS
        first, last = (self._limits(value, inner) for value in (low + offset, high - offset))
        left, middle, right = (to_float(low), first), (to_float(centre), inner), (to_float(high), last)
        samples = [left, *self._fill(left, middle, inner), middle, *self._fill(middle, right, inner), right]
        values, states = (np.array(column) for column in zip(*samples, strict=True))
        arcs = []
        for index, state in enumerate(inner):
            precise = partial(self._precise, centre, index)
            spectrum, stability = self.axis.spectrum(self.face, state.tolist(), to_exact(centre), precise)
            bounds = to_exact(low), to_exact(high)
            arcs.append(Arc(self.face, bounds, values, states[:, index], spectrum.signature, stability, 0.0))
        return arcs

    def _limits(self, value: Number, inner: Array) -> Array:
        near = self._floats(value)
        if near.shape != inner.shape:
            raise NotExactError
        return np.where(near < _VANISHED * inner, 0.0, np.where(near * _VANISHED > inner, np.inf, near))

    def _fill(
        self, left: tuple[float, Array], right: tuple[float, Array], typical: Array
    ) -> list[tuple[float, Array]]:
        """Enough samples between two for straight lines to pass for the curve."""
        axis = self.axis
        start, stop = axis.position(left[0]), axis.position(right[0])
        whole = axis.position(axis.high) - axis.position(axis.low)
        value = axis.value((start + stop) / 2)
        if stop - start < 1e-4 * whole or not left[0] < value < right[0]:
            return []
        states = self._floats(flint.fmpq(*value.as_integer_ratio()))
        if states.shape != typical.shape:
            raise NotExactError
        share = (value - left[0]) / (right[0] - left[0])
        miss = np.abs((1 - share) * left[1] + share * right[1] - states)
        straight = (miss <= 0.004 * np.maximum(states, typical)).all()
        flat = (left[1] == right[1]).all() and not miss.any()
        if straight and (flat or stop - start < min(0.5, whole / 4)):
            return [(value, states)]
        middle = value, states
        return [*self._fill(left, middle, typical), middle, *self._fill(middle, right, typical)]
