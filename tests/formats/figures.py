"""What a stored result is asked, through public names only. Its answers then are recorded."""

import numpy as np


def _numbers(frame, *columns):
    return np.asarray(frame[list(columns)], float).ravel().tolist()


def of_evidence(result, has_curve):
    figures = {"evidence": [result.log_ml, result.se, result.samples, result.ess]}
    for name in result.posterior.names:
        summaries = result.posterior.mean(name), result.posterior.quantile(name, 0.25)
        figures[f"parameter {name}"] = np.ravel(summaries).tolist()
    if has_curve:
        figures["curve"] = _numbers(result.posterior.predict(), "mean", "lower", "upper")
        dose = result.posterior.effective_dose(0.5)
        figures["ed50"] = [dose.median, dose.lower, dose.upper]
    return figures


def of_changepoint(result):
    return {"evidence": [result.log_bf, result.log_bf_se], "tau": result.probability.tolist()}


def of_fit(result):
    ends = "median", "lower", "upper"
    figures = {
        "doses": _numbers(result.effective_dose([0.5, 0.9]), *ends, "outside"),
        "curves": _numbers(result.predict(), "mean", "lower", "upper"),
        "background": _numbers(result.background(), *ends),
        "ceiling": _numbers(result.ceiling(), *ends),
        "models": _numbers(result.models[:4], "log_ml", "se", "probability"),
        "misfit": [result.misfit],
    }
    if len(result.groups) > 1:
        figures["potency"] = _numbers(result.potency(result.groups[0]), *ends)
        figures["structure"] = result.structure.tolist()
    return figures
