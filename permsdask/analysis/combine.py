"""Pool the results of runs that were made apart."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.compare import source_of
from permsdask.analysis.curve_checks import doubts_about_model
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt, code_of, distinct, warn_of
from permsdask.engine import identity
from permsdask.engine.jobs import Job, StoredJob
from permsdask.models.contract import built_in
from permsdask.reductions.copies import Copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import RunFacts
from permsdask.reductions.resampling import normalised
from permsdask.results.evidence import Evidence
from permsdask.results.pooling import pooled_posterior
from permsdask.results.posterior import Posterior
from permsdask.results.provenance import Provenance
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.support.arrays import Floats
from permsdask.support.digest import is_same_input
from permsdask.support.remedies import named

# The level of the test that runs disagree. A higher one flags more runs of one model.
_SIGNIFICANCE_LEVEL = 1e-5


def combine(results: Iterable[Evidence]) -> Evidence:
    """One `Evidence`, with one posterior, from independent runs of one model on the same data.

    Runs of prior or stored draws of one width are weighed by their `samples`. That gives the
    figures of one long run, which are judged afresh. Any other mix gets equal weights, since
    weighing by the se would favour low estimates, and is reliable only if each run is.

    It refuses an exact or unfinished result, other data, the same seed or store twice, and models
    that are recorded as different. Draws that another program stored record no model, so they are
    only flagged if they disagree, and slices of one array that overlap a little can pass.
    """
    runs = _checked(results)
    origins = [_provenance(run) for run in runs]
    _refuse_unlike(runs, origins)
    doubts = distinct(doubt for origin in origins for doubt in origin.doubts) + _disagreement(runs)
    is_plain = len({run.width for run in runs}) == 1 and all(run.method == "prior" for run in runs)
    weights = np.array([run.samples if is_plain else 1 for run in runs], float)
    weights /= weights.sum()
    log_parts = np.log(weights) + [run.log_ml for run in runs]
    shares = normalised(log_parts) if log_parts.max() > -math.inf else weights

    each_sums = [origin.sums for origin in origins if origin.sums and is_plain]
    sums = functools.reduce(Partial.merge, each_sums) if len(each_sums) == len(runs) else None
    if sums:
        doubts += _overlap(each_sums, sums)
        reduction = EvidenceReduction(runs[0].data, width=runs[0].width)
        pooled = reduction.conclude(sums, RunFacts(seed=None, doubts=doubts, trace=runs[0].trace))
    else:
        pooled = _averaged(runs, float(np.logaddexp.reduce(log_parts)), shares, doubts)
    live = [place for place, run in enumerate(runs) if run.nonzero and shares[place] > 0]
    if live:
        posterior = pooled_posterior(
            runs=[runs[place].posterior for place in live],
            shares=shares[live],
            errors=np.array([runs[place].se for place in live]),
            ess=pooled.ess,
            faults=pooled.warnings,
        )
        pooled = replace(pooled, posterior=posterior)
    pooled.posterior.provenance = Provenance(
        mark=next((origin.mark for origin in origins if origin.mark), None),
        sources=tuple(source for origin in origins for source in origin.sources),
        sums=sums,
        doubts=doubts,
        runs=sum(origin.runs for origin in origins),
    )
    pooled = replace(pooled, warnings=pooled.warnings + doubts_about_model(pooled))
    warn_of(pooled.warnings)
    return pooled


def provenance_of(result: Evidence, source: Any, job: Job, is_adapted: bool) -> Provenance:
    """What `estimate` records with its result."""
    sources = _sources_of(result)
    if isinstance(job, StoredJob):
        mark = job.stored.mark
        sources += tuple(map(str, job.stored.seeds))
    else:
        mark = identity.mark_of(source, result.data)
    partial = result.posterior.partial
    # Sums alone would lose what a pilot knew, or how far a dependence between the draws reaches.
    is_plain = result.method == "prior" and (result.reliable or not is_adapted)
    are_independent = partial.dependence.inflation == 1 and partial.dependence.is_measured
    sums = replace(partial, moments={}, reservoir=None, opening=None)
    return Provenance(
        mark=mark,
        sources=sources,
        sums=sums if is_plain and are_independent else None,
        doubts=tuple(f for f in result.posterior.faults if code_of(f) != monte_carlo.TOO_FEW_DRAWS),
        is_finished=all(code_of(warning) != "out of time" for warning in result.warnings),
    )


def _sources_of(result: Evidence) -> tuple[str, ...]:
    return (source,) if (source := source_of(result)) else ()


def _provenance(result: Evidence) -> Provenance:
    """A result of an earlier release has none, but shows some of it."""
    if result.posterior.provenance:
        return result.posterior.provenance
    ours = built_in(result.posterior.curve)
    mark = (ours.identity(), "") if ours and not ours.runs_user_code else None
    return Provenance(mark=mark, sources=_sources_of(result), is_finished=result.samples > 0)


def _checked(results: Any) -> list[Evidence]:
    if isinstance(results, Mapping):
        results = results.values()
    runs: list[Any] = list(results) if isinstance(results, Iterable) else [None]
    if not all(isinstance(run, Evidence) for run in runs):
        raise TypeError("results must be a list of results of estimate. Open saved ones with load.")
    if not runs:
        raise ValueError("results is empty; give at least one result of estimate.")
    return runs


def _refuse_unlike(runs: Sequence[Evidence], origins: Sequence[Provenance]) -> None:
    for number, (run, origin) in enumerate(zip(runs, origins, strict=True), 1):
        if run.method == "exact":
            raise ValueError(f"Result {number} is exact, and no run can improve it. Use it alone.")
        if not origin.is_finished:
            remedy = "Finish it from its checkpoint, or leave it out."
            raise ValueError(
                f"Result {number} is unfinished: {named('max_time')} stopped it. {remedy}"
            )
    tables = [(run.data.identity(), run.data.is_grouped) for run in runs]
    for one, other in itertools.combinations(range(len(runs)), 2):
        a, b = origins[one], origins[other]
        both = f"Results {one + 1} and {other + 1}"
        if tables[one] != tables[other]:
            raise ValueError(f"{both} are for different data. Only runs on the same can be pooled.")
        if a.mark and b.mark and not is_same_input(a.mark, b.mark):
            raise ValueError(
                f"{both} are of different models. To weigh those, use compare. A simulator is "
                "known by its draws, so run it with the same version of NumPy everywhere."
            )
        if runs[one] is runs[other] or set(a.sources) & set(b.sources):
            raise ValueError(
                f"{both} rest on the same draws, from one seed or store. Pooling them would count "
                "those twice. Leave one out, or run it again with a seed of its own."
            )


def _disagreement(runs: Sequence[Evidence]) -> tuple[Doubt, ...]:
    """Cochran's Q test, among the runs whose se can be believed."""
    from scipy import special

    sound = [run for run in runs if run.reliable and run.se > 0]
    if len(sound) < 2:
        return ()
    values, errors = np.array([(run.log_ml, run.se) for run in sound]).T
    scatter = (((values - np.average(values, weights=errors**-2)) / errors) ** 2).sum()
    if special.chdtrc(len(sound) - 1, scatter) >= _SIGNIFICANCE_LEVEL:
        return ()
    text = (
        f"The combined estimate is unreliable: the runs' log MLs, from {values.min():.3f} to "
        f"{values.max():.3f}, disagree by more than their errors allow. They may be of different "
        "models, or one has missed part of the posterior."
    )
    return (Doubt("runs disagree", text),)


def _overlap(each: Sequence[Partial], pooled: Partial) -> tuple[Doubt, ...]:
    def most_copies(partial: Partial) -> float:
        return Copies(*partial.copies).most if partial.copies else 1

    if most_copies(pooled) <= max(map(most_copies, each)):
        return ()
    text = (
        "The combined estimate is unreliable: some of the same draws are in several of the runs. "
        "Give each run draws of its own."
    )
    return (Doubt("runs overlap", text),)


def _averaged(
    runs: Sequence[Evidence], log_ml: float, shares: Floats, doubts: tuple[str, ...]
) -> Evidence:
    """As yet with no posterior. The runs are independent, so their variances add."""
    for number, run in enumerate(runs, 1):
        if not run.reliable:
            cause = f"The combined estimate is unreliable, because result {number} is."
            doubts += (Doubt("unreliable run", f"{cause} {run.posterior.faults[-1]}"),)
    live = [(share, run) for share, run in zip(shares, runs, strict=True) if share > 0]
    se = math.hypot(*(share * run.se for share, run in live))
    samples = sum(run.samples for run in runs)
    methods = {run.method for run in runs}
    return Evidence(
        log_ml=log_ml,
        se=se,
        ess=float(1 / sum(share**2 / run.ess for share, run in live)) if live[0][1].ess else 0.0,
        pareto_k=max(run.pareto_k for run in runs),
        samples=samples,
        nonzero=sum(run.nonzero for run in runs),
        seed=None,
        reliable=not doubts,
        warnings=doubts,
        posterior=Posterior(Partial(), runs[0].data, None, doubts),
        data=runs[0].data,
        trace=(*(point for point in runs[0].trace if point[0] < samples), (samples, log_ml, se)),
        method=methods.pop() if len(methods) == 1 else "mixed",
        counted=all(run.counted for run in runs),
        width=min(run.width for run in runs),
    )
