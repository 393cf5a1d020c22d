"""The blocks of draws in memory grow along the run, which spreads their fixed cost."""

import dask.array as da
import dask.local
import numpy as np
import pytest

from permsdask import Draws, Responses, estimate
from permsdask.analysis.plan import make_plan
from permsdask.analysis.settings import Settings
from permsdask.changepoints.reduction import ScanReduction
from permsdask.engine.blocks import Span
from permsdask.engine.local_scheduler import LocalScheduler
from permsdask.engine.run import Run
from permsdask.sampling.estimator import EvidenceReduction
from tests.problems import TOY, bits

X = np.random.default_rng(1).random((220_000, 100))
MEGABYTE = 2**20


def job_for(source, reduction=None):
    settings = Settings.checked(None, None, None)
    return make_plan(source, reduction or EvidenceReduction(TOY), settings, None).job


def block_sizes(source, reduction=None):
    return np.diff(job_for(source, reduction).stored.edges)


def test_blocks_grow_from_4_to_64_megabytes():
    data = Responses(np.arange(128), np.arange(128) % 2)
    sizes = block_sizes(np.zeros((2**19, 128)), EvidenceReduction(data))
    megabytes = sizes * 128 * 8 / MEGABYTE
    assert megabytes[:20].tolist() == [4] * 16 + [16, 20, 24, 28]
    assert megabytes[-3:-1].tolist() == [64, 64]
    assert megabytes.sum() == 512


@pytest.mark.parametrize(
    "copied",
    [
        lambda: X.astype(np.float32),
        lambda: np.asfortranarray(X),
        lambda: Draws(X, t=X),
        lambda: Draws(X, log_weight=da.zeros(len(X), chunks=1000)),
        lambda: [X[:110_000], X[110_000:].astype(np.float32)],
        lambda: [Draws(X[9:], log_weight=X[9:, 0]), Draws(X[:9], log_weight=da.zeros(9))],
    ],
)
def test_blocks_that_are_copied_or_computed_stay_small(copied):
    sizes = block_sizes(copied())
    assert sizes.max() == sizes[0]


def test_the_slow_blocks_of_a_scan_stay_small():
    sizes = block_sizes(X, ScanReduction(TOY, tau=np.arange(1, 100), prior=0.5))
    assert sizes.max() == sizes[0]


def test_no_block_crosses_from_one_source_to_the_next():
    alone = [*block_sizes(X[:110_000]), *block_sizes(X[110_000:])]
    assert block_sizes([X[:110_000], X[110_000:]]).tolist() == alone
    assert max(alone) > alone[0]


def test_the_result_is_that_of_even_blocks_and_the_same_on_every_scheduler(client):
    def of(x, scheduler):
        return estimate(Draws(x, params={"first": X[:, 0]}), TOY, scheduler=scheduler)

    even, grown = of(np.asfortranarray(X), "sync"), of(X, "sync")
    assert len(grown.trace) < len(even.trace)
    for figure in ("log_ml", "se", "ess", "pareto_k", "nonzero"):
        assert getattr(grown, figure) == pytest.approx(getattr(even, figure), rel=1e-12)
    assert np.array_equal(grown.posterior.draws["first"], even.posterior.draws["first"])
    assert bits(of(X, "threads")) == bits(of(X, client)) == bits(grown)


def test_samples_repeats_a_run_that_stopped_at_its_target():
    stopped = estimate(X, TOY, target_se=0.018)
    assert 110_000 < stopped.samples < len(X)
    assert bits(estimate(X, TOY, samples=stopped.samples)) == bits(stopped)


def tasks_of_a_run(is_remote, task_seconds):
    """Each one's work, and its seconds if a row took a microsecond."""
    run = Run(job_for(X))
    scheduler = LocalScheduler(dask.local.get_sync, threads=1, is_remote=is_remote)
    scheduler.task_seconds = task_seconds
    while not run.done:
        scheduler.submit(run.next_work(scheduler))
        ((work, outcome),) = scheduler.collect()
        outcome.seconds = (
            run.job.rows_in(work.label.stop) - run.job.rows_in(work.label.start)
        ) / 1e6
        run.accept(work, outcome)
        yield work, outcome.seconds


def test_the_small_first_blocks_do_not_make_later_tasks_carry_too_much():
    carried = [work.nbytes for work, _ in tasks_of_a_run(is_remote=True, task_seconds=1000)]
    assert sum(carried) == X.nbytes
    assert max(carried) == block_sizes(X).max() * X[0].nbytes


def test_the_quick_first_blocks_do_not_make_later_tasks_too_long():
    assert max(seconds for _, seconds in tasks_of_a_run(is_remote=False, task_seconds=0.06)) < 0.06


def test_the_fixed_cost_of_a_tiny_block_is_not_scaled_up_by_its_rows():
    job = job_for([X[:20], X[20:]])
    assert job.blocks_worth(Span(0, 1)) == 1 / 8
