"""The marginal likelihood of one model or one set of stored draws."""

from typing import Any

from permsdask.analysis import adaptation
from permsdask.analysis.settings import Plan, Settings, make_plan
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import supervision
from permsdask.engine.reducers import EvidenceReducer
from permsdask.engine.run import Pace, Run
from permsdask.models.contract import NormalPrior, built_in, offer
from permsdask.support.warning import warn
from permsdask.weights import diagnostics
from permsdask.weights.conclusion import conclude
from permsdask.weights.diagnostics import EvidenceWarning
from permsdask.weights.evidence import Evidence
from permsdask.weights.partial import Partial


def estimate(
    source: Any,
    data: Responses,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    adapt: bool = False,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Evidence:
    """Estimate the log marginal likelihood of `data`.

    source      a model `(rng, size, n)`; or stored draws: a matrix, a path, or `Draws`
    samples     the number of draws: by default 100,000 from a model, or all that are stored
    seed        with the model, data and samples, it fixes every bit of the result
    target_se   go on until the estimate is reliable and this precise; `samples` is then the cap
    adapt       fit an importance proposal first (`Regression` and `Parametric`)
    checkpoint  a folder in which to save progress; the same call again resumes
    scheduler   whatever Dask accepts; by default the active `Client`, else threads
    progress    by default, shown on long runs in a terminal or notebook

    >>> uniform = lambda rng, size, n: rng.random((size, n))
    >>> result = estimate(uniform, Responses(t=[0.5, 0.5], y=[0, 1]), seed=1)
    >>> round(result.log_ml, 1), result.reliable
    (-1.4, True)
    """
    check_responses(data)
    settings = Settings.checked(samples, seed, target_se)
    if adapt:
        adaptation.check_adaptable(source)
    with supervision.open_checkpoint(checkpoint) as store:
        analysis = f"estimate(adapt={bool(adapt)})"
        reducer = EvidenceReducer(data)
        plan = make_plan(
            source, reducer, settings, scheduler, store, task="count", analysis=analysis
        )
        for doubt in plan.doubts:  # Now, not after a night's work.
            warn(doubt, EvidenceWarning)
        run = start_run(plan, data, settings, adapt, supervision.saved_state(store, ""))
        supervision.execute_run(run, scheduler, progress, store)
    evidence = finish_run(run, plan, source, data, adapt)
    for warning in evidence.warnings[len(plan.doubts) :]:
        warn(warning, EvidenceWarning)
    return evidence


class _LogML:
    name = "log ML"

    def __init__(self, data: Responses) -> None:
        self.log_factor = data.log_factor()

    def measure(self, partial: Partial) -> tuple[float, float]:
        return partial.log_mean(self.log_factor), partial.se

    def is_settled(self, partial: Partial) -> bool:
        return diagnostics.is_settled(partial)


def start_run(
    plan: Plan,
    data: Responses,
    settings: Settings,
    adapt: bool,
    saved: Any,
    pace: Pace | None = None,
) -> Run:
    kind = adaptation.AdaptiveRun if adapt else Run
    return kind(plan.job, _LogML(data), settings.target_se, saved, pace)


def finish_run(run: Run, plan: Plan, source: Any, data: Responses, adapt: bool) -> Evidence:
    model = built_in(source)
    return conclude(
        run.tally.total(),
        data,
        seed=plan.seed,
        curve=model,
        trace=run.tally.trace,
        doubts=plan.doubts + (run.doubts if isinstance(run, adaptation.AdaptiveRun) else ()),
        could_adapt=not adapt and offer(source, NormalPrior) is not None,
        target_se=run.target_se,
    )
