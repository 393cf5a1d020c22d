"""Long jobs: a second worker, a checkpoint, and ten times the draws."""

import functools
import tempfile
from unittest import mock

from benchmarks.measuring import best_times, in_fresh_process, report
from examples import problems
from permsdask import estimate, local_cluster
from permsdask.stores.formats.checkpoint import Checkpoint

LEAST_SECONDS = 30


def job(samples, **options):
    model, data, _ = problems.bioassay()
    return estimate(model, data, samples=samples, seed=1, **options)


def checkpointed_job(samples, shares, **options):
    """Note the share of the run spent on saving, which a noisy machine blurs less than totals."""
    spent, save = [], Checkpoint.save

    def timed_save(*arguments):
        spent.extend(best_times(lambda: save(*arguments), repeats=1))

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Checkpoint, "save", timed_save):
        (seconds,) = best_times(lambda: job(samples, checkpoint=folder, **options), repeats=1)
    shares.append(sum(spent) / seconds)


def timed_job(samples):
    job(2e6)
    return best_times(functools.partial(job, samples), repeats=1)[0]


def main():
    with local_cluster(1) as one, local_cluster(2) as two:
        job(4e6, scheduler=one)
        (seconds,) = best_times(lambda: job(1e7, scheduler=two), repeats=2)
        samples, shares = round(1.6 * LEAST_SECONDS / seconds) * 10**7, []
        alone, plain, saving = best_times(
            lambda: job(samples, scheduler=one),
            lambda: job(samples, scheduler=two),
            lambda: checkpointed_job(samples, shares, scheduler=two),
            repeats=3,
        )
        note = f"{alone:.1f} s against {plain:.1f} s, S = {samples:,}"
        report("Two workers over one", alone / plain, at_least=1.7, note=note)
        report("Checkpoint: share of the run spent saving", 100 * max(shares), "%", at_most=3)
        report("Checkpoint: change in the run's time", 100 * (saving / plain - 1), "%", at_most=3)

    (short, _, small), (long, _, large) = (
        in_fresh_process(timed_job, size) for size in (samples, 10 * samples)
    )
    report(
        "Ten times S: time", long / short, at_most=11, note=f"{long:.0f} s against {short:.0f} s"
    )
    note = f"{large:.0f} MB against {small:.0f} MB"
    report("Ten times S: peak memory", large / small, at_most=1.2, note=note)
