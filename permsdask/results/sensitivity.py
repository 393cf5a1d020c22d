"""The evidence under other priors, from the draws that a result has kept.

If r is the new prior over the old, the Bayes factor for the new one is the posterior mean of r.
That holds only if the new prior is normalised and lies within the old one, and exactly then is the
*prior* mean of r equal to 1. The posterior draws cannot show that, so prior draws are asked.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from permsdask.checks import monte_carlo, ratios
from permsdask.checks.doubts import warn_of
from permsdask.data.draws import from_fields
from permsdask.reductions.opening import ROWS
from permsdask.reductions.partial import Partial
from permsdask.reductions.resampling import normalised
from permsdask.reductions.weighing import Weighted, simulate
from permsdask.results.posterior import Posterior
from permsdask.support.arrays import Floats, Params

LogRatio = Callable[[Params], Any]

_VALUES_A_CALL, _MOST_CALLS = 2**19, 64
# A ratio that is the same everywhere has no Monte Carlo error, so a small loss shows.
_LEAST_LOSS = 1e-3
_UNCHECKED = (
    "This result has no independent prior draws of its parameters, so sensitivity cannot check "
    "that a new prior is normalised and lies within the old one. No row is marked reliable, "
    "though each is right if its prior does. If an earlier release made the result, run it again."
)


def sensitivity(posterior: Posterior, log_ml: float, se: float, priors: Any) -> Any:
    import pandas as pd

    if not (isinstance(priors, Mapping) and priors and all(map(callable, priors.values()))):
        raise TypeError("Give a dict from labels to functions: params -> log(new prior / old).")
    if not posterior.names:
        raise ValueError(
            "The result has no posterior draws of any parameter to reweight. Have the model return "
            "its parameters, as Draws(x, params={...}), and use draws enough."
        )
    prior, rows = _prior_draws(posterior), []
    warn_of(posterior.faults + (() if prior else (_UNCHECKED,)))
    draws = {name: posterior.kept.draws[name] for name in posterior.names}
    for label, log_ratio in priors.items():
        log_bf, bf_se, new_se, partial = _reweighted(posterior, _at(log_ratio, draws, label), se)
        doubt = prior and _doubt_about_prior(_at(log_ratio, prior[0], label), prior[1])
        if not doubt and not monte_carlo.is_settled(partial):
            doubt = (
                f"the result's draws do not cover its posterior (ESS {partial.ess:,.0f}, Pareto k "
                f"{partial.tail.shape:.2f}). Run estimate under that prior."
            )
        if doubt:
            warn_of([f"The prior {label!r} is unreliable: {doubt}"])
        is_sound = bool(prior) and not (doubt or posterior.faults)
        rows.append((log_ml + log_bf, new_se, log_bf, bf_se, partial.ess, is_sound))
    columns = ["log_ml", "se", "log_bf", "log_bf_se", "ess", "reliable"]
    return pd.DataFrame(rows, pd.Index(list(priors), name="prior", tupleize_cols=False), columns)


def _reweighted(
    posterior: Posterior, log_r: Floats, se: float
) -> tuple[float, float, float, Partial]:
    """log BF and its se by the delta method, the se of the new log ML, and the new weights."""
    w = posterior.kept.weights
    with np.errstate(divide="ignore"):
        log_w = np.log(w) + log_r
    partial = Partial.of(Weighted(log_w, {}))
    if not partial.nonzero:
        return -math.inf, math.inf, math.inf, partial
    change, own = normalised(log_w) - w, float(w @ w)
    # The run may be worth more draws than it kept, or fewer if they are not independent.
    worth = 1 / posterior.kept.ess / own
    variance = (
        float(change @ change) * max(worth, 1) * (partial.se / (partial.plain_se or 1) or 1) ** 2
    )
    covariance = float(w @ change) * worth
    total = max(se**2 + 2 * covariance + variance, (se - math.sqrt(variance)) ** 2)
    return partial.log_mean(math.log(len(w))), math.sqrt(variance), math.sqrt(total), partial


def _doubt_about_prior(log_r: Floats, log_weight: Floats | float) -> str | None:
    weighed = Partial.of(Weighted(log_r + log_weight, {}))
    is_short = weighed.nonzero == len(log_r) and np.ptp(log_r) < 1e-9 and log_r[0] < -_LEAST_LOSS
    if not (is_short or ratios.doubts_about(weighed)):
        return None
    mean = math.exp(min(weighed.log_mean(), 700))
    cause = "log_ratio lacks a normalising constant, which you should add"
    if mean < 1:
        cause += "; or the new prior reaches where the old one does not, and needs its own estimate"
    return f"over the old prior, exp(log_ratio) has mean {mean:.3g}, not 1. So {cause}."


def _at(log_ratio: LogRatio, params: Params, label: Any) -> Floats:
    size = len(next(iter(params.values())))
    values = np.asarray(log_ratio({name: own.copy() for name, own in params.items()}), float)
    if values.shape not in ((), (size,), (size, 1)):
        raise ValueError(
            f"The log_ratio of {label!r} must give one value for each of the {size:,} draws, but "
            f"gave shape {values.shape}. Sum over a parameter's entries, with .sum(axis=1)."
        )
    if not (values < np.inf).all():
        raise ValueError(
            f"The log_ratio of {label!r} is NaN or +inf at some draws. It must be "
            "log(new prior / old prior), with the old prior that the model really has."
        )
    return np.resize(values, size)


def _prior_draws(posterior: Posterior) -> tuple[Params, Floats | float] | None:
    """Their parameters and log weights. A built-in model can make them now."""
    fields, curve = posterior.opening or {}, posterior.curve
    if fields.keys() <= {"x"} and callable(curve) and curve.without_user_code() is curve:
        fields = prior_fields(curve, posterior.data, ROWS)
    draws = from_fields({"x": ()} | fields)
    if not set(posterior.names) <= set(draws.params or ()):
        return None
    params = {name: dict(draws.params or {})[name] for name in posterior.names}
    return params, 0.0 if draws.log_weight is None else draws.log_weight


def prior_fields(model: Any, data: Any, rows: int) -> Params:
    """As `opening_of` keeps them, from fresh draws."""
    rng, size = np.random.default_rng(0), min(max(_VALUES_A_CALL // data.n, 2), rows)
    calls = (simulate(model, rng, size, data) for _ in range(min(rows // size, _MOST_CALLS)))
    kept = [{name: v for name, v in call.items() if name not in ("x", "t")} for call in calls]
    return {name: np.concatenate([call[name] for call in kept]) for name in kept[0]}
