"""An effective dose that allows for not knowing the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.analysis.compare import NEGLIGIBLE, weighed
from permsdask.data import validate
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import EffectiveDose, Posterior, warn_if_approximate
from permsdask.results.posterior_curves import Dose, median_and_ends
from permsdask.support.arrays import Floats


def effective_dose_averaged(
    results: Mapping[Any, Evidence], p: Any, interval: float = 0.9, prior: Any = None
) -> Any:
    """`posterior.effective_dose`, from the models' posteriors mixed by their probabilities.

    One p gives an `EffectiveDose`, and a list a DataFrame. `prior` is as for `compare`. Doses are
    on the scale that the models share. If only some take the log of the table's level, by
    `read_table(log_level=True)`, they are in the table's units.
    """
    probabilities = weighed(results, prior)["probability"]
    shares = {name: s for name, s in zip(results, probabilities, strict=True) if s > NEGLIGIBLE}
    posteriors = {name: results[name].posterior.unwarned() for name in shares}
    to_unlog, tested = _common_scale(posteriors)
    q = median_and_ends(interval)
    is_approximate = warn_if_approximate(posteriors.values())

    def dose(rate: Any) -> EffectiveDose:
        rate = validate.as_number(rate, "p", above=0, below=1)
        doses, weights = [], []
        for name, posterior in posteriors.items():
            own, w = posterior.curves().weighted_places(rate, absolute=True)
            doses.append(_unlogged(own) if name in to_unlog else own)
            weights.append(shares[name] * w / w.sum())
        mixed = np.concatenate(doses)
        found = Dose.of(mixed, np.concatenate(weights), q, tested, np.isinf(mixed))
        return EffectiveDose(
            p=rate,
            median=found.median,
            lower=found.lower,
            upper=found.upper,
            interval=interval,
            outside=found.outside,
            approximate=is_approximate,
        )

    if not np.ndim(p):
        return dose(p)
    import pandas as pd

    return pd.DataFrame([dose(each).fields() for each in p])


def _common_scale(posteriors: Mapping[Any, Posterior]) -> tuple[set[Any], tuple[float, float]]:
    """The models whose doses must be taken out of logs, and the range that was tested."""
    levels, logged = {}, set()
    for name, posterior in posteriors.items():
        try:
            curve = posterior.known_curve()
            curve.tested_range(posterior.data)
        except ValueError as error:
            raise ValueError(f"{name!r} gives no effective dose. {error}") from None
        levels[name] = np.sort(curve.points(None, posterior.data)[posterior.data.trials > 0], None)
        if curve.axis(posterior.data).is_logged:
            logged.add(name)
    for to_unlog in (set(), logged):
        first, *others = (_unlogged(v) if k in to_unlog else v for k, v in levels.items())
        if all(o.shape == first.shape and np.allclose(o, first, 1e-6, 0) for o in others):
            return to_unlog, (float(first[0]), float(first[-1]))
    raise ValueError(
        f"The models {', '.join(map(repr, levels))} put the data's rows on different scales, so "
        "their doses cannot be averaged. Give them the same levels or covariate."
    )


def _unlogged(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)
