"""How many times, and where, the response curve changed during a sequence."""

from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.plan import make_plan
from permsdask.analysis.settings import Settings, is_model
from permsdask.changepoints.exact import ExactSums
from permsdask.changepoints.findings import Findings, Fits, posterior_of_numbers
from permsdask.changepoints.segmentation import Segmentation
from permsdask.changepoints.sequence import MOST_CHANGES, Sequence, prior_of_numbers
from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.engine import stages, supervision
from permsdask.models.choices import Choices
from permsdask.models.contract import offer
from permsdask.models.rate import Rate
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import calling
from permsdask.simulators.replay import Untapeable
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named, option, worded


def segment(
    model: Any,
    data: Responses,
    most: int = 4,
    margin: int = 5,
    prior: Any = None,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    max_time: float | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Segmentation:
    """Weigh 0 to `most` changes in a sequence of trials, or of lots with counts.

    The segments follow independent draws of `model`. Given the number of changes, all placements
    are equally likely whose segments have at least `margin` rows.

    prior      the probability of each number, or that of any change, shared evenly: 0.5
    samples    the draws for each segment. By default it goes on until the se is small
    target_se  for the log ML of every number

    The other keywords are those of `estimate`. A `Rate` is summed exactly, and needs none.

    >>> from permsdask import models
    >>> segment(models.Rate(), Responses(y=[0] * 20 + [1] * 20 + [0] * 20)).best
    (20, 40)
    """
    sequence = Sequence.checked(data, margin, most, "segment")
    shares = prior_of_numbers(prior, int(most), sequence.most)
    settings = Settings.checked(samples, seed, target_se)
    if max_time is not None:
        seconds = validate.as_number(max_time, "max_time", above=0)
        settings = replace(settings, deadline=stages.now() + seconds)
    rate = offer(model, Rate)
    sequence.check_size(is_exact=rate is not None)
    fits: Fits | None
    if rate:
        sums = ExactSums(rate, sequence)
        found = sums.findings()
        fits = sums.fits(int(posterior_of_numbers(found.log_ml, shares).argmax()))
    else:
        from permsdask.changepoints.search import Search  # A rate needs no sampler.

        check_servable(model, data)
        with supervision.open_checkpoint(checkpoint) as store:
            name = f"segment(most={sequence.most}, margin={sequence.margin})"
            reduction = EvidenceReduction(data, with_posterior=False)
            plan = make_plan(model, reduction, settings, scheduler, store, analysis=name)
            saved = supervision.saved_state(store, "") or {}
            try:
                search = Search(plan, sequence, settings, saved, shares)
                supervision.execute_run(search, scheduler, progress, store)
            except Untapeable as why:
                raise unserved(why) from None
        found = search.findings()
        fits = search.fits()
    result = _result(sequence, shares, found, fits, figure="rate" if rate else "ed50")
    warn_of(result.warnings)
    return result


def check_servable(model: Any, data: Responses) -> None:
    if not is_model(model):
        raise ValueError(
            "Several changes need a model to draw from, and stored draws are fixed. Pass the model "
            "itself."
        )
    if isinstance(model, Choices):
        return
    if data.t is None and callable(model):
        rate = worded(python="use models.Rate()", command="leave out --model")
        raise ValueError(f"The data have no levels, which this model needs. For a rate, {rate}.")
    calling.check_model(model, data)
    if "t" in calling.sample_block(model, data, 4 if data.n != 4 else 5, 0):
        raise ValueError(
            "A search for changes needs a model with fixed thresholds, but this one draws its own. "
            "Use DirichletProcess, QuantilePyramid, Parametric or a plain simulator."
        )


def unserved(why: Untapeable) -> ValueError:
    scan = worded(python="changepoint", command=f"the command without {named('most')}")
    return ValueError(
        f"This model cannot be searched for several changes, or in lots, since {why}. For one "
        f"change among single trials, {scan} takes it as it is."
    )


def _result(
    sequence: Sequence, prior: Floats, found: Findings, fits: Fits | None, figure: str
) -> Segmentation:
    probability = posterior_of_numbers(found.log_ml, prior)
    no_room = 0, len(prior) - len(probability)
    edges = np.zeros(1, int) if fits is None else fits.edges.astype(int)
    segments = {"start": edges[:-1], "stop": edges[1:]}
    for name in "trials", "successes":
        segments[name] = np.diff(np.append(0, getattr(sequence.data, name).cumsum())[edges])
    if fits and not np.isnan(fits.figures).all():
        segments |= dict(zip((figure, "lower", "upper"), fits.figures.T, strict=True))
    best = tuple(edges[1:-1].tolist())
    notes = found.notes + sequence.doubts(has_levels=figure != "rate")
    notes += _more_may_be_needed(sequence, len(best))
    return Segmentation(
        best=best,
        samples=found.samples,
        seed=found.seed,
        reliable=not found.faults,
        warnings=found.faults + notes,
        tau=sequence.tau,
        data=sequence.data,
        _changes={
            "log_ml": np.pad(found.log_ml, no_room, constant_values=np.nan),
            "se": np.pad(found.se, no_room, constant_values=np.nan),
            "prior": prior,
            "probability": np.pad(probability, no_room),
        },
        _probability=(probability @ found.places)[sequence.tau],
        _segments=segments,
    )


def _more_may_be_needed(sequence: Sequence, likeliest: int) -> tuple[str, ...]:
    if likeliest < sequence.most:
        return ()
    text = (
        f"The likeliest number of changes, {likeliest}, is also the largest that was allowed, so "
        "there may be more."
    )
    more = min(2 * likeliest + 1, MOST_CHANGES, sequence.rows // sequence.margin - 1)
    if more > likeliest:
        return (Doubt("most changes", f"{text} Try {option('most', more)}.", most=more),)
    if likeliest == MOST_CHANGES:
        return (Doubt("most changes", f"{text} Analyse the sequence in parts."),)
    if sequence.margin == 1:  # Every row is a segment.
        return ()
    return (Doubt("most changes", f"{text} They would need a lower {named('margin')}."),)
