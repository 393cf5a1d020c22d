"""How often a sound simulator gets any warning, or is not marked reliable."""

import warnings

import numpy as np

from benchmarks.measuring import report
from examples.sound_simulators import SOUND, data_for
from permsdask import EvidenceWarning, estimate

RUNS, SAMPLES = 60, 20_000


def run(model, number):
    """Of six runs, three simulate, two read stored draws and one adapts."""
    data = data_for(model, trials=2 + number % 23)

    # A rehearsal has a fixed seed, so this makes each run's a fresh trial.
    def reseeded(rng, size, n):
        rng.bit_generator.advance(number << 64)
        return model(rng, size, n)

    if number % 6 < 3:
        return estimate(reseeded, data, samples=SAMPLES, seed=number)
    if number % 6 < 5:
        return estimate(model(np.random.default_rng(number), SAMPLES, data.n), data)
    return estimate(model, data, adapt=True, samples=SAMPLES, seed=number)


def main():
    alarms = 0
    for name, model in SOUND.items():
        with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
            results = [run(model, number) for number in range(RUNS)]
        for number, result in enumerate(results):
            if result.warnings or not result.reliable:
                alarms += 1
                print(f"  {name}, run {number}:", *result.warnings, flush=True)
    note = f"in {RUNS * len(SOUND):,} runs of {len(SOUND)} simulators"
    report("False alarms", alarms, "", at_most=1, note=note)
