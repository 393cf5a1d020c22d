"""From a table of doses and responses to effective doses and potencies."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from permsdask.analysis.averaging import Average, average
from permsdask.analysis.curve_checks import series_of_assay
from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.runs.plain import Estimation
from permsdask.analysis.runs.rounds import Rounds, seed_for
from permsdask.analysis.runs.settings import Settings, make_plan
from permsdask.checks import adequacy, scale, trend
from permsdask.checks.curves import doubts_about
from permsdask.checks.doubts import warn_of
from permsdask.checks.fitted import Fitted
from permsdask.data import validate
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import identity, rehearsal, supervision
from permsdask.engine.progress import Status
from permsdask.engine.reducers import EvidenceReducer
from permsdask.models.candidates import Candidate, candidates_for, describe_priors
from permsdask.results.fit import Fit
from permsdask.support.digest import digest
from permsdask.support.remedies import named

if TYPE_CHECKING:
    from permsdask.stores.checkpoint import Checkpoint


def fit(
    data: Responses,
    chance: float | None = None,
    log_level: bool | None = None,
    extra: Mapping[Any, Any] | None = None,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    adapt: bool = True,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a dose-response curve to each stratum, averaging over links, floors and lapses.

    chance     a known floor, as 0.5 for a choice between two alternatives
    log_level  whether the curve is in the log of the level; by default, unless one is negative
               or their column is named as a log
    extra      {name: model}: your own models, for the same table of candidates
    samples    the most draws for any one candidate, and the draws for each of `extra`
    target_se  the Monte Carlo error wanted of the averaged log ML, and of each of `extra`
    adapt      as in `estimate`, for `extra`

    The other keywords are those of `estimate`.

    >>> data = Responses.grouped([0, 1, 2, 4, 8, 16], [2, 3, 8, 19, 33, 39], [40] * 6)
    >>> round(float(fit(data, seed=1).effective_dose(0.5)["median"][0]))
    4
    """
    check_responses(data)
    settings = Settings.checked(samples, seed, target_se)
    if chance is not None:
        chance = validate.as_number(chance, "chance", below=1)
        if chance < 0:
            raise ValueError(f"chance is {chance:g}, but must be a probability, such as 0.5.")
    if log_level not in (None, True, False):
        raise TypeError(f"log_level must be True, False or None, not {log_level!r}.")
    is_logged = scale.logged_column(data) is not None
    assay = Assay.of(data, False if is_logged and log_level is None else log_level)
    candidates = candidates_for(assay, chance)
    possible = [model for model in candidates if model.is_possible(data)]
    if not possible:
        cause = "Some controls responded, which a floor of 0 forbids."
        raise ValueError(f"{cause} Leave {named('chance')} out.")
    extra = _checked_extra(extra, candidates, data)

    with supervision.open_checkpoint(checkpoint) as store:
        seed = settings.choose_seed(store)
        if store:
            _claim(store, data, candidates, extra, seed, adapt)
        saved = functools.partial(supervision.saved_state, store)
        rounds = Rounds(possible, data, settings, seed, saved)
        own = {}
        for name, model in extra.items():
            mine = Settings(settings.samples, seed_for(seed, "extra", name), settings.target_se)
            reducer = EvidenceReducer(data)
            plan = make_plan(model, reducer, mine, scheduler, None, task="count", analysis="")
            state = saved(f"extra/{name}")
            own[name] = estimation_kind(adapt, state)(plan, model, data, mine, state)
        _execute(rounds, own, scheduler, progress, store)

    impossible = [model for model in candidates if model not in possible]
    found = average(rounds, impossible, {name: run.evidence() for name, run in own.items()})
    priors = describe_priors(assay, chance)
    priors |= {f"model {name}": identity.describe(model) for name, model in extra.items()}
    given = {"chance": chance, "log_level": log_level, "samples": settings.samples}
    given |= {"target_se": target_se, "adapt": None if adapt else False, "seed": seed}
    keywords = [f"{name}={value}" for name, value in given.items() if value is not None]
    call = f"permsdask.fit({', '.join(['data', *['extra=extra'] * bool(extra), *keywords])})"
    result = _judged(found, data, chance, log_level, priors, seed, call)
    warn_of(result.warnings)
    return result


def _checked_extra(extra: Any, candidates: list[Candidate], data: Responses) -> dict[Any, Any]:
    if extra is not None and not isinstance(extra, Mapping):
        raise TypeError("extra must be a dict from names to models, as {'mine': simulate}.")
    names = {model.name for model in candidates}
    for name, model in (extra or {}).items():
        if str(name) in names:
            raise ValueError(f"Another candidate is called {str(name)!r}. Rename this model.")
        names.add(str(name))
        rehearsal.check_model(model, data)
    return dict(extra or {})


def _claim(
    store: "Checkpoint",
    data: Responses,
    candidates: list[Candidate],
    extra: dict[Any, Any],
    seed: int,
    adapt: bool,
) -> None:
    known = identity.literal("analysis", f"fit(adapt={bool(adapt)})")
    known |= identity.of_data("data", data) | identity.literal("seed", seed)
    scale = "log" if candidates[0].assay.is_log else "plain"
    floor = candidates[0].floor if candidates[0].floor == candidates[-1].floor else None
    curves = digest(*(model.identity() for model in candidates))
    known |= {"candidates": (curves, f"curves in the {scale} level, with chance {floor}")}
    for name, model in extra.items():
        known |= identity.of_model(f"model {str(name)!r}", model, data)
    store.claim(known)


def _execute(
    rounds: Rounds,
    own: dict[Any, Estimation],
    scheduler: Any,
    progress: bool | None,
    store: "Checkpoint | None",
) -> None:
    runs: list[Rounds | Estimation] = [rounds, *own.values()]

    def status() -> Status:
        return next((run for run in runs if not run.done), rounds).status()

    def states() -> dict[str, Any]:
        return rounds.states() | {f"extra/{name}": run.state() for name, run in own.items()}

    supervision.execute(runs, scheduler, progress, status, store, states)
    for run in runs:
        if run.error is not None:
            raise run.error


def _judged(
    found: Average,
    data: Responses,
    chance: float | None,
    log_level: bool | None,
    priors: dict[str, str],
    seed: int,
    call: str,
) -> Fit:
    assay = found.curves.assay
    assert assay
    fitted = Fitted(data, series_of_assay(assay, found.curves, data), is_log=assay.is_log)
    fitted.chance, fitted.other_direction = chance, found.other_direction
    doubts = *scale.about_logged_column(assay, data, log_level), *doubts_about(fitted)
    return Fit(
        data=data,
        misfit=adequacy.overall_p_value(fitted),
        reliable=not found.faults,
        warnings=(*found.faults, *doubts, *found.notes),
        priors=priors,
        seed=seed,
        curves=found.curves,
        rows=found.rows,
        structures=found.structure,
        verdicts=tuple(trend.verdict(series, fitted) for series in fitted.series),
        cautions=tuple(doubt.label for doubt in doubts if doubt.label),
        faults=found.faults,
        call=call,
        differing=found.differing,
    )
