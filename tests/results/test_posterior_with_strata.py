"""A built-in model has one curve for all strata, so they must not change its posterior."""

import numpy as np
import pytest

from permsdask import Responses, estimate, models

# The strata have unlike levels, in no order.
TABLE = [4, 1, 8, 2, 4, 16], [3, 0, 4, 1, 2, 5], [5] * 6
PLAIN, STRATIFIED = Responses.grouped(*TABLE), Responses.grouped(*TABLE, strata=[*"ababba"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dirichlet", "pyramid", "parametric", "probit", "gp"])
@pytest.mark.parametrize("adapt", [False, True])
def test_strata_leave_the_posterior_alone(name, adapt):
    model, samples = models.default(name, PLAIN), 2e5 if name == "dirichlet" else 4e4
    plain = estimate(model, PLAIN, samples=samples, seed=1)
    ours = estimate(model, STRATIFIED, samples=samples, adapt=adapt, seed=2)
    assert abs(ours.log_ml - plain.log_ml) < 4 * np.hypot(ours.se, plain.se)
    a, b = ours.summary(), plain.summary()
    assert (abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])).all()
    curves = (result.posterior.predict([1, 3, 12])["mean"] for result in (ours, plain))
    np.testing.assert_allclose(*curves, atol=0.03)
