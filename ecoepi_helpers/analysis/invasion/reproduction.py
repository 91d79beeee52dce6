"""The basic reproduction number, by the next-generation matrix."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ...basics import formatting
from ...basics.errors import InputError
from ...basics.formulas import Formulas
from ...model.model import Model
from ...model.quotient import factor, tidy
from ..equilibria.points import Equilibrium, equilibria
from ..orbits.flow import Flow
from ..orbits.simulation import check_model
from .resident import Resident, leading_eigenvalue


@dataclass(frozen=True, repr=False)
class ReproductionNumber:
    """The number of new infections that one infection causes while the disease is rare. `float()` gives it.

    Attributes
    ----------
    exists
        False where the model has no disease-free state. Then `float()` raises `InputError`.
    formula
        The number as a SymPy expression, or None where it has no short closed form. A population left in
        it stands for its value in `state`.
    state
        The disease-free equilibrium.
    explanation
        What the number means here, or why there is none.
    """

    explanation: str
    state: dict[str, float] | None = None
    formula: sp.Expr | None = None
    _value: float | None = None

    @property
    def exists(self) -> bool:
        """Whether there is a disease-free state, and so a number."""
        return self._value is not None

    def __float__(self) -> float:
        if self._value is None:
            raise InputError(self.explanation)
        return self._value

    def to_latex(self) -> str:
        """The formula and its value as LaTeX."""
        number = formatting.number(float(self)).replace("e", r"\mathrm{e}")
        return Formulas(
            [("R_0", number if self.formula is None else f"{sp.latex(self.formula)} = {number}")]
        ).to_latex()

    def __repr__(self) -> str:
        if self._value is None:
            return self.explanation
        formula = "" if self.formula is None else f"{self.formula} = "
        return f"R0 = {formula}{formatting.number(self._value)}\n{self.explanation}"

    def _repr_markdown_(self) -> str:
        words = html.escape(self.explanation, quote=False).replace("*", r"\*").replace("_", r"\_")
        return f"$\\displaystyle {self.to_latex()}$\n\n{words}" if self.exists else words


def reproduction_number(
    model: Model, infected: str | Iterable[str], new_infections: Mapping[str, Any], state: object = None
) -> ReproductionNumber:
    """R0, the spectral radius of the next-generation matrix at a disease-free equilibrium.

    Parameters
    ----------
    model
        The equations and parameter values.
    infected
        The names of the infected classes.
    new_infections
        For each class that receives new infections, the terms of its equation that are such.
    state
        The disease-free equilibrium: an `Equilibrium`, or the populations by name (the infected may be
        left out) or in order. It is not needed if only one has hosts to infect, or only one of those is
        stable without the disease.

    Examples
    --------
    >>> sir = Model({"S": "-b*S*I", "I": "b*S*I - g*I"}, {"b": 0.5, "g": 0.2})
    >>> r0 = reproduction_number(sir, infected=["I"], new_infections={"I": "b*S*I"}, state={"S": 1})
    >>> r0.formula, float(r0)
    (S*b/g, 2.5)
    """
    check_model(model)
    classes = _read_classes(model, infected)
    births = _read_infections(model, classes, new_infections)
    healthy = Flow(model, classes)
    for i in classes:
        if not healthy.vanishes(healthy.rates[i]) and not healthy.rates[i].has(sp.nan):
            return ReproductionNumber(
                f"There is no disease-free state, and so no R0: with nobody infected, {model.states[i]} "
                f"still gains {tidy(healthy.rates[i])} from an outside source."
            )
    resident = _find_resident(healthy, births) if state is None else _read_resident(model, classes, state)
    if resident is None:
        return ReproductionNumber("There is no disease-free equilibrium at these values, and so no R0.")
    gains = _slopes(resident, births, classes)
    losses = (gains - _slopes(resident, {i: model.system.rates[i] for i in classes}, classes)).applyfunc(tidy)
    value = _spectral_radius(resident.numbers(gains), resident.numbers(losses))
    formula = _formula(resident, gains, losses)
    if formula is not None and abs(resident.number(formula) - value) <= 1e-3 * value:
        value = resident.number(formula)
    else:
        formula = None
    fate = "is at its threshold" if abs(value - 1) < 1e-12 else "spreads" if value > 1 else "dies out"
    explanation = (
        f"At the disease-free state {formatting.assignments(resident.state)}, a rare infection {fate}."
    )
    return ReproductionNumber(explanation, resident.state, formula, value)


def _read_classes(model: Model, infected: object) -> list[int]:
    names = infected.replace(",", " ").split() if isinstance(infected, str) else infected
    if not isinstance(names, Iterable) or not (classes := sorted(set(map(model.system.state_index, names)))):
        raise InputError(f'infected must name the infected classes, as in ["E", "I"], not {infected!r}.')
    return classes


def _read_infections(model: Model, classes: list[int], new_infections: object) -> dict[int, sp.Expr]:
    if not isinstance(new_infections, Mapping) or not new_infections:
        raise InputError('new_infections must map infected classes to terms, as in {"E": "beta*S*I"}.')
    births = dict.fromkeys(classes, sp.S.Zero)
    for name, term in new_infections.items():
        if (index := model.system.state_index(name)) not in classes:
            raise InputError(f"new_infections has a term for {name}, which is not among the infected.")
        births[index] = model.system.read(term, f"The new infections of {name}")
    return births


def _read_resident(model: Model, classes: list[int], state: object) -> Resident:
    state = state.state if isinstance(state, Equilibrium) else state
    names = [model.states[i] for i in classes]
    if isinstance(state, Mapping):
        state = dict.fromkeys(names, 0) | dict(state)
    sizes = model.read_state(state, "state")
    if sizes[classes].any():
        raise InputError(f"state must be free of disease, with {' = '.join(names)} = 0.")
    return Resident(model, sizes)


def _find_resident(healthy: Flow, births: dict[int, sp.Expr]) -> Resident | None:
    model, classes = healthy.model, list(births)
    nobody = dict.fromkeys(model.states, 0.0)
    if not healthy.live:
        return Resident(model, nobody)
    points = equilibria(Model({model.states[i]: healthy.rates[i] for i in healthy.live}, model.parameters))
    if family := next((point.family for point in points if point.family), None):
        raise InputError(f"The disease-free equilibria form a family ({family}). Choose one with `state`.")
    residents = {point: Resident(model, nobody | point.state) for point in points}
    hosts = [p for p, r in residents.items() if (r.numbers(_slopes(r, births, classes)) > 0).any()]
    candidates = hosts or list(points)
    candidates = [point for point in candidates if point.stability == "stable"] or candidates
    if len(candidates) > 1:
        listed = "; ".join(formatting.assignments(point.state) for point in candidates)
        raise InputError(f"There are several disease-free equilibria ({listed}). Choose one with `state`.")
    return residents[candidates[0]] if candidates else None


def _slopes(resident: Resident, terms: dict[int, sp.Expr], classes: list[int]) -> sp.Matrix:
    return sp.Matrix([[resident.flow.slope(terms[i], j) for j in classes] for i in classes])


def _spectral_radius(gains: np.ndarray, losses: np.ndarray) -> float:
    """The number itself, once the split meets the conditions under which R0 = 1 is the threshold."""
    if not (np.isfinite(gains).all() and np.isfinite(losses).all()):
        raise InputError(
            "The infected classes' equations have no derivative at the disease-free state, so there is no "
            "next-generation matrix. `invasion_rates` does not need one."
        )
    noise = 1e-12 * max(abs(gains).max(), abs(losses).max())
    if (gains < -noise).any():
        raise InputError("new_infections must not be negative. Give only the terms that add infections.")
    if (losses - np.diag(losses.diagonal()) > noise).any():
        raise InputError(
            "Without new_infections, one infected class would drain another. "
            "Check that each term of new_infections stands in that class's equation."
        )
    if np.linalg.eigvals(losses).real.min() <= noise:
        raise InputError(
            "Without new_infections the infected would still not die out, so R0 is not defined. "
            "Add the missing terms to new_infections, or check the rates of recovery and death."
        )
    return float(abs(np.linalg.eigvals(gains @ np.linalg.inv(losses))).max())


def _formula(resident: Resident, gains: sp.Matrix, losses: sp.Matrix) -> sp.Expr | None:
    # Only the classes that receive new infections contribute eigenvalues other than 0.
    entered = [i for i in range(gains.rows) if any(entry != 0 for entry in gains.row(i))]
    if not entered:
        return sp.S.Zero
    # A symbol for each entry keeps sums such as mu + gamma whole, and the inversion quick.
    names = {entry: sp.Dummy() for entry in losses if entry != 0}
    plain = sp.Matrix(*losses.shape, [names.get(entry, 0) for entry in losses])
    stays = plain.LUsolve(sp.eye(gains.rows)[:, entered]).applyfunc(factor)
    matrix = gains[entered, :] * stays.xreplace({new: old for old, new in names.items()})
    return leading_eigenvalue(matrix.applyfunc(resident.in_parameters))
