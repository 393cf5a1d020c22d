"""What the checks on the draws add to a run of a million, on one thread.

They are timed within the run, so a drift in the machine's speed hits them and the rest alike.
"""

import contextlib
import time
import warnings
from unittest import mock

from benchmarks.measuring import report
from benchmarks.workloads import drawn_from
from examples import problems
from permsdask import Draws, EvidenceWarning, estimate
from permsdask.checks import exchangeability, independence, ratios
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.copies import Copies
from permsdask.reductions.tail import Tail
from permsdask.simulators import rehearsal

CHECKS = {
    rehearsal: ["try_out"],
    exchangeability: ["doubts_about"],
    independence: ["are_in_order", "cycle_in"],
    ratios: ["summary_of"],
    Copies: ["of", "merge", "inflation"],
    BatchMeans: ["of", "merge", "dependence"],
    Tail: ["merge", "missing_square"],
}
SAMPLES = 1_000_000


def added_percent(source, data):
    spent, depth = 0.0, 0

    def timed(function):
        def call(*arguments):
            nonlocal spent, depth
            depth, started = depth + 1, time.process_time()
            value = function(*arguments)
            depth -= 1
            spent += 0 if depth else time.process_time() - started
            return value

        return call

    estimate(source, data, samples=2**14, scheduler="synchronous")
    with contextlib.ExitStack() as patches:
        for owner, names in CHECKS.items():
            for name in names:
                patches.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        started = time.process_time()
        estimate(source, data, samples=SAMPLES, scheduler="synchronous")
        return 100 * spent / (time.process_time() - started - spent)


def main():
    warnings.simplefilter("ignore", EvidenceWarning)
    for make in (problems.toy, problems.iris, problems.bioassay):
        model, data, _ = problem = make()
        name = make.__name__
        report(f"{name}, built in", added_percent(model, data), "%", at_most=5)
        own = added_percent(lambda *request, model=model: model(*request), data)
        report(f"{name}, as a user's simulator", own, "%", at_most=5)
        if make is problems.toy:  # The others' draws would take several GB.
            stored = Draws(drawn_from(problem, SAMPLES).x)
            report(f"{name}, stored draws", added_percent(stored, data), "%", at_most=5)
