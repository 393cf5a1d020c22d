"""The posterior of several runs of one model together."""

from collections.abc import Sequence

import numpy as np

from permsdask.reductions.reservoir import Reservoir
from permsdask.results.parameters import Kept
from permsdask.results.posterior import Posterior
from permsdask.support.arrays import Floats


def pooled_posterior(
    runs: Sequence[Posterior], shares: Floats, errors: Floats, ess: float, faults: tuple[str, ...]
) -> Posterior:
    """`shares` are the runs' parts of the pooled evidence, and `errors` the se of each."""
    names = [name for name in runs[0].kept.moments if all(_has(run, name, runs[0]) for run in runs)]
    moments = {
        name: _pooled_moments(np.stack([run.kept.moments[name] for run in runs]), shares, errors)
        for name in names
    }
    draws = {name: np.concatenate([run.kept.draws[name] for run in runs]) for name in names}
    w = np.ones(1)
    if names:
        w = np.concatenate([s * run.kept.weights for run, s in zip(runs, shares, strict=True)])
        with np.errstate(divide="ignore"):
            draws, w = Reservoir.of(np.log(w), draws, np.arange(len(w)), -np.inf).sample()
    with_formula = [run for run in runs if callable(run.curve) and run.table is None]
    has_formula = bool(with_formula) and with_formula[0].kept.moments.keys() == set(names)
    mixed = () if has_formula else _with_curves(runs, shares)
    curve = with_formula[0].curve if has_formula else mixed[0][0].curve if mixed else None
    return Posterior.from_record(
        data=runs[0].data,
        faults=faults,
        curve=curve,
        table=None,
        opening=runs[0].opening,
        runs=mixed,
        **Kept(ess=ess, moments=moments, draws=draws, weights=w)._asdict(),
    )


def _has(run: Posterior, name: str, first: Posterior) -> bool:
    moments = run.kept.moments
    return name in moments and moments[name].shape == first.kept.moments[name].shape


@np.errstate(invalid="ignore", over="ignore")
def _pooled_moments(each: Floats, shares: Floats, errors: Floats) -> Floats:
    """The rows of `Kept.moments`. The errors allow for those of the shares, by the delta method."""
    means, sds, mean_errors, sd_errors = np.moveaxis(each, 1, 0)
    along_runs = (-1, *[1] * (means.ndim - 1))
    shares, errors = shares.reshape(along_runs), errors.reshape(along_runs)
    mean = (shares * means).sum(axis=0)
    gaps = means - mean
    squares = sds**2 + gaps**2
    variance = (shares * squares).sum(axis=0)
    of_mean = shares**2 * (mean_errors**2 + (gaps * errors) ** 2)
    within = (2 * sds * sd_errors) ** 2 + (2 * gaps * mean_errors) ** 2
    of_variance = shares**2 * (within + ((squares - variance) * errors) ** 2)
    sd = np.sqrt(variance)
    sd_error = np.sqrt(of_variance.sum(axis=0)) / np.where(sd > 0, 2 * sd, 1)
    return np.stack((mean, sd, np.sqrt(of_mean.sum(axis=0)), sd_error))


def _with_curves(runs: Sequence[Posterior], shares: Floats) -> tuple[tuple[Posterior, float], ...]:
    """Each run's posterior is the model's, so those with the better kind of curve can speak for
    all, if they hold a fair part of the evidence."""
    for is_approximate in (False, True):
        chosen = [
            (run.unwarned(), float(share))
            for run, share in zip(runs, shares, strict=True)
            if run.curve and run.curve.is_approximate == is_approximate
        ]
        total = sum(share for _, share in chosen)
        if total >= 1 / 3:
            return tuple((run, share / total) for run, share in chosen)
    return ()
