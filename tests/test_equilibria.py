"""`equilibria` against known points, a plain root finder, and its own stated limits."""

import importlib

import numpy as np
import pytest
from scipy.optimize import fsolve

import ecoepi_helpers as eco
from tests.models import (
    MAJEED,
    MAJEED_BISTABLE,
    MUHSEEN_TWELVE,
    NAJI_MUSTAFA,
    NAJI_YASEEN,
    PAPERS,
    expectations,
    reference,
)


def places(points):
    return np.array([list(point.state.values()) for point in points])


@pytest.mark.parametrize(("name", "expected"), expectations("equilibrium"))
def test_reference_cases(name, expected):
    points = eco.equilibria(reference(name).model)
    (point,) = (p for p in points if p.state == pytest.approx(expected["value"], abs=expected["tolerance"]))
    assert point.stability == ("stable" if expected["stable"] else "unstable")


def test_the_hard_cases_of_the_papers():
    twelve, set_b = eco.equilibria(MUHSEEN_TWELVE), eco.equilibria(MAJEED_BISTABLE)
    assert (len(twelve), len(twelve.on("x y z w")), twelve.complete) == (12, 3, True)
    assert [point.stability for point in set_b] == ["unstable", "stable", "unstable", "stable"]
    two = eco.equilibria(NAJI_YASEEN.at([1, 0.4, 3, 0.4, -0.5, 0.05, 2])).on("x y z")
    assert places(two) == pytest.approx(
        np.array([[7 / 5, 0.528, 0.176], [13 / 7, 18 / 245, 54 / 245]]), abs=1e-14
    )
    assert places(eco.equilibria(MAJEED).stable)[0] == pytest.approx(
        [0.20952, 0.26040, 0.17450, 0.04614], abs=1e-5
    )


@pytest.mark.parametrize("changes", [{"n": 0}, {"m": 1.4, "n": 0.6}])
def test_a_ray_is_reported_as_a_family(changes):
    (ray,) = (point for point in eco.equilibria(NAJI_YASEEN.at(changes)) if point.family)
    assert not ray.isolated and ray.stability == "undecided" and ray["x"] == 0 < ray["y"]
    assert ray["z"] == pytest.approx(ray["y"] * bool(changes["n"]))


def test_stability_is_undecided_where_the_linearisation_does_not_decide_or_exist():
    centre = eco.equilibria(eco.Model({"x": "x*(1 - y)", "y": "y*(x - 1)"})).only("x y")
    assert centre.stability == "undecided" and centre.eigenvalues == pytest.approx([1j, -1j])
    assert eco.equilibria(NAJI_YASEEN).only("x").stability == "undecided"
    assert eco.equilibria(NAJI_MUSTAFA.at(r2=2.1)).only("x z").stability == "undecided"


def test_two_roots_a_hair_apart_are_both_found():
    points = eco.equilibria(eco.Model({"x": "-x*(x - 1)*(x - 1 - d)"}, {"d": 1e-12}))
    assert [point.stability for point in points] == ["stable", "unstable", "stable"]


@pytest.mark.parametrize("name", PAPERS)
def test_no_root_that_newtons_method_finds_is_missing(name):
    base, draw, found = PAPERS[name].model, np.random.default_rng(1), 0
    rates = base.system.compile(base.system.rates, "numpy")
    for _ in range(8):
        model = base.at((base.values * np.exp(draw.normal(0, 0.5, len(base.values)))).round(3) + 1e-3)
        points = eco.equilibria(model)
        assert points.complete
        assert all(np.abs(rates(x, model.values)).max() < 1e-10 for x in places(points) if x[1:].any())
        for guess in draw.uniform(0, 1, (25, len(base.states))):
            with np.errstate(all="ignore"):
                root, _, converged, _ = fsolve(rates, guess, (model.values,), full_output=True, xtol=1e-12)
            if converged == 1 and root.min() > -1e-12:
                found += 1
                assert abs(places(points) - root).max(axis=1).min() < 1e-6
    assert found > 20


def test_other_functions_are_searched_and_not_called_complete():
    points = eco.equilibria(eco.Model({"x": "x*(2*exp(-x) - 1)", "y": "sqrt(y)*(x - y)"}))
    assert not points.complete and "may be more" in repr(points)
    assert points.only("x y").state == pytest.approx({"x": np.log(2), "y": np.log(2)}, abs=1e-12)


def test_past_the_work_limit_the_search_finds_the_same_and_says_so(monkeypatch):
    exact = eco.equilibria(MAJEED_BISTABLE)
    monkeypatch.setattr(importlib.import_module("ecoepi_helpers.analysis.equilibria.faces"), "ALL_WORK", -1)
    searched = eco.equilibria(MAJEED_BISTABLE)
    assert not searched.complete and places(searched) == pytest.approx(places(exact), abs=1e-10)


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_routh_hurwitz_agrees_with_the_eigenvalues(size):
    draw, verdicts = np.random.default_rng(size), set()
    for _ in range(12):
        matrix = draw.integers(-4, 5, (size, size)) - size * np.eye(size, dtype=int)
        stable = all(condition > 0 for condition in eco.routh_hurwitz(matrix).conditions)
        assert stable == (np.linalg.eigvals(matrix).real.max() < -1e-9)
        verdicts.add(stable)
    assert verdicts == {True, False}


def test_survey_sets_cases_side_by_side():
    frame = eco.survey(NAJI_YASEEN.varied("m", [0.1, 0.2, 0.35]), {"E5": "x y z"}).to_frame()
    assert list(frame["E5"]) == ["–", "unstable", "stable"] and list(frame["m"]) == [0.1, 0.2, 0.35]
