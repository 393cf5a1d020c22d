"""Which model to believe, and what they predict together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.data import checks
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats
from permsdask.support.warning import warn
from permsdask.weights.diagnostics import EvidenceWarning
from permsdask.weights.evidence import Evidence
from permsdask.weights.posterior import predict_mixture

_NEGLIGIBLE = 1e-12


def compare(results: Mapping[Any, Evidence], prior: Any = None) -> Any:
    """A DataFrame by name: `log_ml`, `se`, `log_bf`, `log_bf_se`, `probability`, `reliable`.

    Bayes factors are against the model with the highest log ML, and their errors assume
    independent runs, so give each model its own seed. `prior` is a dict by name, or a list in
    the results' order, of probabilities or odds; by default they are equal.
    """
    import pandas as pd

    _check_results(results)
    log_ml = np.array([result.log_ml for result in results.values()])
    se = np.array([result.se for result in results.values()])
    with np.errstate(divide="ignore"):
        log_posterior = log_ml + np.log(_prior_weights(prior, list(results)))
    if log_posterior.max() == -np.inf:
        raise ValueError("No model with prior weight has a non-zero estimate. Use more draws.")
    best = int(log_ml.argmax())
    weights = np.exp(log_posterior - log_posterior.max())
    doubtful = [str(name) for name, result in results.items() if not result.reliable]
    if doubtful:
        warn(
            f"The comparison is unreliable, because the estimate for {', '.join(doubtful)} is. "
            "That affects every probability; see those results' warnings.",
            EvidenceWarning,
        )
    columns = {
        "log_ml": log_ml,
        "se": se,
        "log_bf": log_ml - log_ml[best],
        "log_bf_se": np.where(np.arange(len(se)) == best, 0.0, np.hypot(se, se[best])),
        "probability": weights / weights.sum(),
        "reliable": [result.reliable for result in results.values()],
    }
    return pd.DataFrame(columns, index=pd.Index(list(results), name="model", tupleize_cols=False))


def predict_averaged(
    results: Mapping[Any, Evidence], at: Any = None, interval: float = 0.9, prior: Any = None
) -> Any:
    """`posterior.predict`, averaged over the models by their posterior probabilities.

    Where the models take different covariates or scales, `at` is a dict by name.
    """
    probabilities = compare(results, prior)["probability"]
    places = _by_name(at, list(results), "at") if isinstance(at, Mapping) else [at] * len(results)
    parts = zip(results.values(), places, probabilities, strict=True)
    kept = [(result.posterior, where, p) for result, where, p in parts if p > _NEGLIGIBLE]
    return predict_mixture(kept, interval)


def _check_results(results: Any) -> None:
    if not isinstance(results, Mapping) or not all(
        isinstance(r, Evidence) for r in results.values()
    ):
        raise TypeError("results must be a dict from names to the results of estimate.")
    if not results:
        raise ValueError("results is empty; give at least one result of estimate.")
    (first, reference), *others = ((name, result.data) for name, result in results.items())
    for name, data in others:
        if difference := _difference(reference, data):
            raise ValueError(
                f"{first!r} and {name!r} are results for different data: {difference}. "
                "A Bayes factor needs the same data, in the same form, for every model."
            )


def _difference(a: Responses, b: Responses) -> str | None:
    if a.is_grouped != b.is_grouped:
        return "one is grouped, so that its evidence has binomial factors, and the other is not"
    if not (np.array_equal(a.successes, b.successes) and np.array_equal(a.trials, b.trials)):
        return "their responses, or the order of their rows, differ"
    return None


def _by_name(given: Mapping[Any, Any], names: list[Any], argument: str) -> list[Any]:
    if set(given) != set(names):
        raise ValueError(f"{argument} must have exactly the names {names}, not {list(given)}.")
    return [given[name] for name in names]


def _prior_weights(prior: Any, names: list[Any]) -> Floats:
    if prior is None:
        return np.ones(len(names))
    if hasattr(prior, "keys"):
        prior = _by_name(dict(prior), names, "prior")
    weights = checks.as_finite(prior, "prior")
    if weights.shape != (len(names),) or (weights < 0).any() or not weights.any():
        raise ValueError(
            f"prior must give each of the {len(names)} models a weight, none negative "
            "and not all zero."
        )
    return weights
