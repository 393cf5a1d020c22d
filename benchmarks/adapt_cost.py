"""What `adapt=True` costs on one thread, against prior draws."""

import time
import warnings
from unittest import mock

import numpy as np

from benchmarks import published
from benchmarks.measuring import report
from permsdask import EvidenceWarning, estimate
from permsdask.analysis.adaptation import Adaptation


def variance_times_seconds(model, data, **options):
    """The clock starts again when the pilot is done."""
    started, start = [time.process_time()], Adaptation.start

    def restart(*arguments):
        started.append(time.process_time())
        return start(*arguments)

    with (
        mock.patch.object(Adaptation, "start", restart),
        warnings.catch_warnings(action="ignore", category=EvidenceWarning),
    ):
        result = estimate(model, data, seed=1, scheduler="synchronous", **options)
    # Too few prior draws understate their variance, which favours them.
    return min(result.se, 1) ** 2 * (time.process_time() - started[-1])


def gain(model, data, samples=100_000):
    adapted = variance_times_seconds(model, data, adapt=True)
    return variance_times_seconds(model, data, samples=samples) / adapted


def main():
    report("Gain on menarche", gain(*published.menarche()[:2], samples=400_000), at_least=100)
    for model in ("probit", "pyramid", "normal"):
        gain(*next(published.series(model))[1:3])  # Loads the kernels.
        gains = {name: gain(source, data) for name, source, data, *_ in published.series(model)}
        least = min(gains, key=gains.get)
        note = f"on {least}; the median is {np.median(list(gains.values())):,.0f}"
        report(f"Least gain of 24 series: {model}", gains[least], at_least=0.5, note=note)
