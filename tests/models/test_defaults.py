"""Models by name. tests/cli checks that they are the command's."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import models
from permsdask.models.contract import ClosedForm, offer
from tests.problems import LARVAE, LARVAE_PRIOR, uniform


@pytest.mark.parametrize("base", ["norm:6,5", stats.norm(6, 5)])
def test_a_distribution_as_text_is_scipy_s_to_the_bit(base):
    model = models.default("dirichlet", LARVAE, alpha=2, base=base)
    assert model.identity() == LARVAE_PRIOR.identity()
    ours, theirs = (m(np.random.default_rng(1), 9, 60) for m in (model, LARVAE_PRIOR))
    np.testing.assert_array_equal(ours, theirs)


def test_the_location_and_scale_model_has_a_closed_form_and_a_user_s_has_none():
    flags = {"family": "logistic", "location": "norm:6,3", "scale": "lognorm:0.5,0,4"}
    model = offer(models.default("parametric", LARVAE, **flags), ClosedForm)
    u = np.random.default_rng(1).normal(size=(50, model.coordinates()))
    location, scale = 6 + 3 * u[:, :1], 4 * np.exp(u[:, 1:] / 2)
    p = special.expit((LARVAE.t - location) / scale)
    expected = np.log(p) @ LARVAE.successes + np.log1p(-p) @ (12 - LARVAE.successes)
    np.testing.assert_allclose(model.log_likelihood(u, LARVAE), expected, rtol=1e-6)
    np.testing.assert_allclose(model.parameters(None, u)["scale"], scale[:, 0])
    assert not np.isnan(model.log_likelihood(40 * u, LARVAE)).any()
    assert offer(models.Parametric({"a": stats.norm()}, uniform, uniform), ClosedForm) is None


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("logti", {}, "Choose from dirichlet"),
        ("logit", {"alpha": 2}, "alpha does not apply to logit"),
        ("logit", {"log_level": True}, "pass it to read_table"),
        ("logit", {"prior_sd": [1, 2, 3]}, "Give one, or 2"),
        ("fixed", {"base": "norm:1,x"}, "base='norm:1,x' has a parameter that is not a finite"),
        ("gp", {"length_scale": 0}, "must be above 0"),
    ],
)
def test_a_mistake_is_named_as_python_spells_it(name, flags, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.default(name, LARVAE, **flags)
