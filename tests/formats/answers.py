"""What each kind of pickled object is asked, through public names only.

Release 0.3.0's answers are recorded, so a question can be neither added nor changed.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from permsdask import Changepoint, Draws, Evidence, Fit, Fits, Responses, estimate
from tests.formats import figures

DOSES = Responses.grouped([1, 2, 4, 8, 16], [1, 1, 2, 2, 3], [3] * 5)


def _numbers(frame):
    return frame.select_dtypes("number").to_numpy(float).ravel().tolist()


def of_evidence(result, has_curve, has_dose):
    found = figures.of_evidence(result, has_dose)
    found["summary"] = _numbers(result.summary())
    if has_curve:
        found["prediction"] = _numbers(result.posterior.predict())
    return found


def of_fit(result):
    return figures.of_fit(result) | {"slope": _numbers(result.slope())}


def of_responses(data):
    found = {"successes": data.successes.tolist(), "trials": data.trials.tolist()}
    found["factor"] = [data.log_factor()]
    if data.t is not None:
        found["levels"] = data.t.tolist()
    if data.covariates is not None:
        found["covariates"] = _numbers(data.covariates)
    return found


def of_model(model):
    result = estimate(model, DOSES, samples=500, seed=1, scheduler="synchronous")
    return {"evidence": [result.log_ml, result.se], "curve": _numbers(result.posterior.predict())}


def of_draws(draws):
    result = estimate(draws, DOSES, scheduler="synchronous")
    return {"evidence": [result.log_ml, result.se, result.posterior.mean("scale")]}


def of_each(results):
    return {
        f"{name}: {question}": values
        for name, result in results.items()
        for question, values in answers(result).items()
    }


def answers(result, has_curve=False, has_dose=False):
    if isinstance(result, Evidence):
        return of_evidence(result, has_curve, has_dose)
    kinds = (
        (Changepoint, figures.of_changepoint),
        (Fit, of_fit),
        (Fits | Mapping, of_each),
        (Responses, of_responses),
        (Draws, of_draws),
        (pd.DataFrame, lambda frame: {"numbers": _numbers(frame)}),
        (np.ndarray, lambda array: {"numbers": array.ravel().tolist()}),
    )
    for kind, ask in kinds:
        if isinstance(result, kind):
            return ask(result)
    if callable(result):
        return of_model(result)
    if hasattr(result, "level"):
        return {"level": [result.level], "doses": _numbers(result.doses)}
    return {"dose": [result.p, result.median, result.lower, result.upper, result.outside]}
