"""Which model to believe, and what they predict together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.checks.doubts import EvidenceWarning
from permsdask.data import validate
from permsdask.data.labels import keys_of
from permsdask.data.responses import Responses
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import predict_mixture
from permsdask.support.arrays import Floats
from permsdask.support.digest import digest
from permsdask.support.warning import warn

NEGLIGIBLE = 1e-12


def compare(results: Mapping[Any, Evidence], prior: Any = None) -> Any:
    """A DataFrame by name: `log_ml`, `se`, `log_bf`, `log_bf_se`, `probability`, `reliable`.

    Bayes factors are against the model with the highest log ML, and their errors assume
    independent runs, so give each model its own seed. `prior` is a dict by name, or a list in
    the results' order, of probabilities or odds; by default they are equal.
    """
    table = weighed(results, prior)
    sharing: dict[str, dict[int, Any]] = {}
    for name, result in results.items():
        if result.se > 0 and (source := source_of(result)):
            sharing.setdefault(source, {}).setdefault(id(result), name)
    for source, names in sharing.items():
        if len(names) > 1:
            shared, remedy = f"have the same seed, {source}", "Give each its own seed."
            if not source.isdigit():
                shared = "rest on the same stored draws"
                remedy = "If only their priors differ, sensitivity gives the paired error."
            warn(
                f"{' and '.join(map(repr, names.values()))} {shared}, so their errors are not "
                f"independent and log_bf_se may be wrong. {remedy}",
                EvidenceWarning,
            )
    return table


def source_of(result: Evidence) -> str | None:
    """Its seed, or a digest of its first stored draws unless these are all alike."""
    if result.seed is not None:
        return str(result.seed)
    corner = (result.posterior.opening or {}).get("x")
    return None if corner is None or (corner == corner[0]).all() else f"stored {digest(corner)}"


def weighed(results: Mapping[Any, Evidence], prior: Any) -> Any:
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
    probabilities = weighed(results, prior)["probability"]
    if isinstance(at, Mapping) or set(keys_of(at) or ()) == set(results):
        places = _by_name(dict(at), list(results), "at")
    else:
        places = [at] * len(results)
        if at is None:
            _check_same_rows(results)
        else:
            _check_one_scale(results, at)
    parts = zip(results.values(), places, probabilities, strict=True)
    kept = [(result.posterior, where, p) for result, where, p in parts if p > NEGLIGIBLE]
    return predict_mixture(kept, interval)


def _check_same_rows(results: Mapping[Any, Evidence]) -> None:
    first, *others = (result.data for result in results.values())
    if not all(_in_same_order(first, data) for data in others):
        raise ValueError("The results have their rows in different orders. Say where: at=[...].")


def _check_one_scale(results: Mapping[Any, Evidence], at: Any) -> None:
    """`at` means one thing only if the models put the data's rows in the same places."""
    seen: dict[Any, tuple[Any, Floats]] = {}
    is_reordered = _has_strata(*(result.data for result in results.values()))
    for name, result in results.items():
        curve = result.posterior.curve
        for label, values in (curve.inputs(at, result.data) if curve else {}).items():
            values = np.sort(values) if is_reordered else values
            first, known = seen.setdefault(label, (name, values))
            if not np.allclose(values, known, rtol=1e-6, atol=0):
                raise ValueError(
                    f"{first!r} and {name!r} take different covariates or scales, so one `at` "
                    "would mean different points to them. Give each its own, as "
                    f"at={{{first!r}: [...], {name!r}: [...]}}."
                )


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
    if _in_same_order(a, b):
        return None
    if _has_strata(a, b) and np.array_equal(_by_level(a), _by_level(b)):
        return None
    return "their responses, or the order of their rows, differ"


def _in_same_order(a: Responses, b: Responses) -> bool:
    return np.array_equal(a.successes, b.successes) and np.array_equal(a.trials, b.trials)


def _has_strata(*data: Responses) -> bool:
    """A table may then have been sorted within its strata for one result, and whole for another."""
    return any(some.strata is not None for some in data)


def _by_level(data: Responses) -> Floats:
    counts = np.stack((data.successes, data.trials))
    return np.asarray(counts if data.t is None else counts[:, np.lexsort((*counts, data.t))])


def _by_name(given: Mapping[Any, Any], names: list[Any], argument: str) -> list[Any]:
    if set(given) != set(names):
        raise ValueError(f"{argument} must have exactly the names {names}, not {list(given)}.")
    return [given[name] for name in names]


def _prior_weights(prior: Any, names: list[Any]) -> Floats:
    if prior is None:
        return np.ones(len(names))
    if hasattr(prior, "keys"):
        prior = _by_name(dict(prior), names, "prior")
    weights = validate.as_finite(prior, "prior")
    if weights.shape != (len(names),) or (weights < 0).any() or not weights.any():
        raise ValueError(
            f"prior must give each of the {len(names)} models a weight, none negative "
            "and not all zero."
        )
    return weights
