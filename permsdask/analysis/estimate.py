"""The marginal likelihood of one model or one set of stored draws."""

from dataclasses import replace
from typing import Any

from permsdask.analysis.combine import provenance_of
from permsdask.analysis.curve_checks import doubts_about_model
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.picked_draws import curve_from_draws
from permsdask.analysis.plan import make_plan
from permsdask.analysis.settings import Settings, check_adaptable, is_model
from permsdask.checks.doubts import warn_of
from permsdask.data import validate
from permsdask.data.draws import checked_width
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import stages, supervision
from permsdask.models.choices import Choices
from permsdask.models.contract import built_in, offer
from permsdask.models.parametric import Parametric
from permsdask.models.rate import Rate
from permsdask.results.evidence import Evidence
from permsdask.results.sensitivity import prior_fields
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.support.remedies import named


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
    width: int | None = None,
    max_time: float | None = None,
) -> Evidence:
    """Estimate the log marginal likelihood of `data`.

    A trial responds when its latent value is at most its threshold. A draw is n such values from
    the model, and its permutation number w counts the ways to hand them to the trials so that
    every response is as observed. If the values are exchangeable, the mean of w / n! over prior
    draws is unbiased for the marginal likelihood (Christensen and Moen 2023), so no likelihood is
    ever evaluated. The draws, weighted by w, are also a sample from the posterior.

    On informative data few prior draws count, and the result says that it is not `reliable`.
    `adapt=True` then turns to importance sampling or islands, which are unbiased too.

    source      a model `(rng, size, n)`; `models.Choices`, which always adapts; or stored draws:
                a matrix, a path, `Draws`, or a list of those, which are pooled
    samples     the number of draws: by default 100,000 from a model, or all that are stored
    seed        with the model, data and samples, it fixes every bit of the result
    target_se   go on until the estimate is reliable and this precise; `samples` is then the cap
    adapt       let a pilot pick a method that spends its draws where the posterior is
    checkpoint  a folder in which to save progress; the same call again resumes
    scheduler   whatever Dask accepts; by default the active `Client`, else threads
    progress    by default, shown on long runs in a terminal or notebook
    width       the values in a draw, if more than the trials: stored columns, or a model's `n`.
                Wide draws have less noisy weights. `adapt` picks a width by itself
    max_time    stop after about so many seconds; `samples=result.samples` repeats the result

    >>> uniform = lambda rng, size, n: rng.random((size, n))
    >>> result = estimate(uniform, Responses(t=[0.5, 0.5], y=[0, 1]), seed=1)
    >>> round(result.log_ml, 1), result.reliable
    (-1.4, True)
    """
    check_responses(data)
    settings = Settings.checked(samples, seed, target_se)
    if isinstance(source, Choices):
        adapt = True
        if width is not None:
            raise ValueError(
                f"Leave {named('width')} out: each stimulus of a Choices model gets the answers "
                "that it needs."
            )
    if width is not None and (checked_width(width, data) > data.n or adapt):
        settings = replace(settings, width=int(width))
    if max_time is not None:
        seconds = validate.as_number(max_time, "max_time", above=0)
        settings = replace(settings, deadline=stages.now() + seconds)
    adapt = adapt or offer(source, Rate) is not None  # It is summed.
    if adapt:
        check_adaptable(source, data, settings)
    with supervision.open_checkpoint(checkpoint) as store:
        plan = make_plan(
            source,
            EvidenceReduction(data, width=None if adapt else settings.width),
            settings,
            scheduler,
            store,
            analysis=f"estimate(adapt={bool(adapt)})",
            likely_draws=settings.likely_draws(adapt),
        )
        warn_of(plan.doubts)  # Now, not after a night's work.
        saved = supervision.saved_state(store, "")
        run = estimation_kind(adapt, saved, source)(plan, source, data, settings, saved)
        supervision.execute_run(run, scheduler, progress, store)
    evidence = run.evidence()
    _keep_prior_draws(evidence, source)
    evidence = replace(evidence, warnings=evidence.warnings + doubts_about_model(evidence))
    evidence.posterior.provenance = provenance_of(evidence, source, plan.job, adapt)
    _offer_a_curve(evidence, run, scheduler)
    warn_of(evidence.warnings[len(run.plan.doubts) :])
    return evidence


def _offer_a_curve(evidence: Evidence, run: Estimation, scheduler: Any) -> None:
    """A model's own formula, or a simulated curve, comes first."""
    posterior = evidence.posterior
    own = posterior.curve
    lacks_one = own is None or (isinstance(own, Parametric) and not own.gives_doses)
    reservoir = posterior.partial.reservoir
    if lacks_one and run.run and reservoir and reservoir.rows is not None:
        posterior.curve = curve_from_draws(run, reservoir, scheduler)


def _keep_prior_draws(evidence: Evidence, source: Any) -> None:
    """A run that adapts has none for `sensitivity`, and a user's model is not saved."""
    posterior, ours = evidence.posterior, built_in(source)
    is_saved = ours is not None and ours.without_user_code() is ours
    if posterior.opening is None and is_model(source) and not is_saved and posterior.names:
        rows = min(max(evidence.samples // 16, 256), 2048)
        posterior.opening = prior_fields(source, evidence.data, rows)


def estimation_kind(adapt: bool, saved: Any, source: Any = None) -> type[Estimation]:
    if isinstance(source, Choices):
        from permsdask.analysis.choices import ChoicesAdaptation

        return ChoicesAdaptation
    if not adapt and offer(source, Rate) is None:
        return Estimation
    from permsdask.analysis import compat  # A plain run needs no sampler.

    return compat.adaptation_for(saved or {})
