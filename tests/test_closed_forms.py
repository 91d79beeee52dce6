"""Closed forms agree with the textbooks, and with `equilibria` at random parameter values."""

import pytest
import sympy as sp

import ecoepi_helpers as eco

from .closed_form_check import MODELS, disagreements
from .models import reference


def same(condition, gain, loss):
    """Whether a condition is the one inequality `gain > loss`."""
    return sp.expand(condition.gts - condition.lts - gain + loss) == 0


@pytest.mark.parametrize("name", MODELS)
def test_the_forms_give_the_points_and_stabilities_of_equilibria(name):
    forms = eco.closed_forms(MODELS[name])
    assert forms.too_large == []
    assert disagreements(MODELS[name], forms, 25) == []


def test_the_comparison_notices_a_missing_form():
    model = MODELS["rosenzweig_macarthur"]
    assert disagreements(model, eco.closed_forms(model)[:-1], 25)


def test_rosenzweig_macarthur_has_the_textbook_conditions():
    a, d, e, h, K = sp.symbols("a d e h K")
    origin, prey, both = eco.closed_forms(reference("rosenzweig_macarthur").model)
    assert (origin.exists, origin.stable) == (sp.true, sp.false)
    assert same(prey.stable, d, K * a * (e - d * h))
    assert both.state["R"] == d / (a * (e - d * h))
    assert same(both.exists, K * a * (e - d * h), d)
    assert same(both.stable, e + d * h, K * a * h * (e - d * h))


def test_the_endemic_point_of_seir_is_stable_wherever_it_exists():
    beta, sigma, gamma, mu = sp.symbols("beta sigma gamma mu")
    _, endemic = eco.closed_forms(reference("seir_measles").model)
    assert same(endemic.exists, beta * sigma, (gamma + mu) * (sigma + mu))
    assert endemic.stable == sp.true
