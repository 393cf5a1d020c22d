"""The time and memory of `segment`."""

import time

from benchmarks.measuring import in_fresh_process, report
from examples import change_problems as cases
from examples import problems
from permsdask import changepoint, models, segment


def timed(trials, is_rate=False):
    """Seconds on the clock and of the processor, after a short run that loads the kernels."""
    model = models.Rate() if is_rate else cases.normal
    segment(model, cases.two_changes(60), 1, samples=2000, seed=1)
    data = cases.two_changes(trials)
    started = time.perf_counter(), time.process_time()
    result = segment(model, data, most=3, margin=1, seed=1)
    assert result.reliable
    return time.perf_counter() - started[0], time.process_time() - started[1]


def main():
    (short, short_cpu), _, _ = in_fresh_process(timed, 600)
    report("0 to 3 changes in 600 trials", short, "s", at_most=20, note=f"{short_cpu:.1f} s of CPU")
    (long, long_cpu), _, memory = in_fresh_process(timed, 6000)
    note = f"{long_cpu / short_cpu:.1f} times the CPU"
    report("6,000 trials, over 600", long / short, at_most=40, note=note)
    report("6,000 trials, peak memory", memory, "MB", at_most=1000)
    exact, exact_cpu = timed(6000, is_rate=True)
    report("6,000 trials under a rate", exact, "s", note=f"{exact_cpu:.1f} s of CPU")

    model, data, _ = problems.changepoint()
    started = time.perf_counter(), time.process_time()
    result = changepoint(model, data, adapt=True, seed=1)
    note = f"{time.process_time() - started[1]:.1f} s of CPU: {result}"
    report("The paper's changepoint", time.perf_counter() - started[0], "s", at_most=15, note=note)
