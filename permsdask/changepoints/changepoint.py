"""Whether, and when, the response curve changed once during a sequence of trials."""

from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.plan import Plan, make_plan
from permsdask.analysis.settings import Settings, check_adaptable
from permsdask.changepoints.exact import ExactSums
from permsdask.changepoints.findings import Findings
from permsdask.changepoints.outline import further_changes, outline_of
from permsdask.changepoints.reduction import ScanReduction
from permsdask.changepoints.result import Changepoint, changepoint_of
from permsdask.changepoints.scanning import Scanning, is_scan
from permsdask.changepoints.segment import check_servable, unserved
from permsdask.changepoints.sequence import Sequence
from permsdask.checks.doubts import warn_of
from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.engine import supervision
from permsdask.models.choices import Choices, has_levels_as_stimuli
from permsdask.models.contract import offer
from permsdask.models.rate import Rate
from permsdask.simulators.replay import Untapeable
from permsdask.support.remedies import option, worded


def changepoint(
    model: Any,
    data: Responses,
    margin: int = 5,
    prior: float = 0.5,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
    adapt: bool = False,
) -> Changepoint:
    """Compare one change, at a tau uniform on margin..n - margin, with no change.

    `prior` is the prior probability of a change. The segments follow independent draws of
    `model`, `samples` for each; stored draws are used in pairs. `target_se` applies to log BF.

    By default it scans prior draws, of which none fits the whole sequence after an obvious change.
    With `adapt` it is `segment` with one change, which is quicker and also takes lots with counts.
    A `Rate` is summed exactly, and `Choices` always adapts.
    The other keywords are those of `estimate`.
    """
    sequence = Sequence.checked(data, margin, 1, "changepoint")
    prior = validate.as_number(prior, "prior", above=0, below=1)
    settings = Settings.checked(samples, seed, target_se)
    rate = offer(model, Rate)
    adapt = adapt or isinstance(model, Choices)
    if rate or adapt:
        sequence.check_size(is_exact=rate is not None)
    else:
        _check_scannable(data)
    outline = outline_of(sequence, has_levels=not rate, can_fall=isinstance(model, Choices))
    if rate:
        result = _from_findings(ExactSums(rate, sequence).findings(), sequence, prior)
    else:
        if adapt:
            check_adaptable(model, data, settings)
            check_servable(model, data)
        reduction = ScanReduction(data, tau=sequence.tau, prior=prior)
        with supervision.open_checkpoint(checkpoint) as store:
            plan = make_plan(
                model,
                reduction,
                settings,
                scheduler,
                store,
                analysis=f"changepoint(margin={sequence.margin}{', adapt=True' if adapt else ''})",
                rows_per_sample=2,
            )
            saved = supervision.saved_state(store, "") or {}
            how = scheduler, progress, store
            found = _searched(plan, sequence, settings, saved, how) if adapt else None
            if found:
                result = _from_findings(found, sequence, prior)
            else:
                scanning = Scanning(plan, settings, saved if is_scan(saved) else {}, adapt)
                supervision.execute_run(scanning, *how)
                result = scanning.result(outline.places)
    notes = sequence.doubts(has_levels=not rate)
    # The outline knows nothing of other stimuli, and would take their effect for a change.
    if not isinstance(model, Choices) or has_levels_as_stimuli(model, data):
        notes += further_changes(outline)
    result = replace(result, warnings=result.warnings + notes)
    warn_of(result.warnings)
    return result


def _check_scannable(data: Responses) -> None:
    if data.t is None:
        rate = worded(python="use models.Rate()", command="give neither --model nor --draws")
        raise ValueError(
            "changepoint needs the trials' fixed thresholds, as in Responses(t=t, y=y). For a "
            f"sequence with no levels, {rate}."
        )
    if data.is_grouped:
        raise ValueError(
            "The scan needs the trials one by one, and a grouped table has lost their order. If "
            f"its rows are lots in order of time, give a model and {option('adapt', True)}."
        )


def _searched(
    plan: Plan, sequence: Sequence, settings: Settings, saved: dict[str, Any], how: Any
) -> Findings | None:
    """None if the scan must serve: for this model, or since the checkpoint holds one."""
    from permsdask.changepoints.search import Search  # A plain run needs no sampler.

    if is_scan(saved):
        return None
    try:
        search = Search(plan, sequence, settings, saved)
        supervision.execute_run(search, *how)
    except Untapeable as why:
        if sequence.data.is_grouped:
            raise unserved(why) from None
        return None
    return search.findings()


def _from_findings(found: Findings, sequence: Sequence, prior: float) -> Changepoint:
    null, change = found.log_ml.tolist()
    probability = found.places[1, sequence.tau]
    return changepoint_of(
        log_bf=change - null,
        log_bf_se=found.log_bf_se,
        prior=prior,
        null_log_ml=null,
        samples=found.samples,
        seed=found.seed,
        reliable=not found.faults,
        warnings=found.faults + found.notes,
        tau=sequence.tau,
        probability=probability if change > -np.inf else np.full(len(probability), np.nan),
    )
