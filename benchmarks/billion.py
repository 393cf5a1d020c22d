"""The paper's bioassay with S = 1e9, on this machine's threads."""

from benchmarks.measuring import in_fresh_process, report
from examples import problems
from permsdask import estimate


def run():
    model, data, truth = problems.bioassay()
    result = estimate(model, data, samples=1e9, seed=1)
    return repr(result), abs(result.log_ml - truth) / result.se


def main():
    (result, distance), seconds, megabytes = in_fresh_process(run)
    print(result)
    report("Time", seconds, "s")
    report("Peak memory", megabytes, "MB", at_most=1000)
    report("Distance from the exact value", distance, "se", at_most=4)
