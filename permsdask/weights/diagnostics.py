"""Whether an estimate and its standard error can be believed, and what to do if not."""

import math

import numpy as np

from permsdask.support.arrays import Floats
from permsdask.weights.partial import Partial

LEAST_ESS = 100
LARGEST_K = 0.7
# Advice aims well past LEAST_ESS, because a small ESS is usually an overestimate.
_ADVISED_ESS = 500
_FEWEST_DISTINCT = 25
_TIE = 1e-9


class EvidenceWarning(UserWarning):
    """An estimate, or something derived from it, should not be taken at face value."""


def pareto_k(largest: Floats) -> float:
    """The shape of a generalised Pareto fit to the largest weights, given as sorted logs.

    The estimator is Zhang and Stephens's, shrunk towards 0.5 as in Pareto-smoothed importance
    sampling. Weights that take few distinct values have a bounded tail, reported as 0.
    """
    if np.count_nonzero(np.diff(largest) > _TIE) < _FEWEST_DISTINCT:
        return 0.0
    w = np.exp(np.maximum(largest - largest[-1], -600))
    excess = (w - w[0])[largest - largest[0] > _TIE]
    size = len(excess)
    quartile = max(excess[int(size / 4 + 0.5) - 1], 1e-260)
    grid = np.arange(1, 31 + int(math.sqrt(size)))
    theta = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    theta = theta[theta != 0]
    k = np.log1p(-theta[:, np.newaxis] * excess).mean(axis=1)
    log_likelihood = size * (np.log(-theta / k) - k - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    fitted = np.log1p(-np.average(theta, weights=posterior) * excess).mean()
    return float((size * fitted + 10 * 0.5) / (size + 10))


def is_settled(partial: Partial) -> bool:
    return partial.ess >= LEAST_ESS and pareto_k(partial.largest) < LARGEST_K


def draws_needed(partial: Partial) -> int:
    """A round number of draws that should settle an unsettled estimate."""
    return round_up(partial.draws * max(_ADVISED_ESS / max(partial.ess, 1), 4))


def round_up(value: float) -> int:
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return int(math.ceil(value / unit) * unit)


def why_unsettled(partial: Partial, estimate: str, could_adapt: bool) -> str:
    needed = draws_needed(partial)
    adapt = " For this model, adapt=True needs far fewer draws." * could_adapt
    if not partial.nonzero:
        return (
            f"log ML = -inf is unreliable: none of the {partial.draws:,} draws has a non-zero "
            "permutation number. Either the model cannot produce these data (y = 1 must mean "
            "value <= threshold), or it does so too rarely for this many draws. "
            f"Try {needed:,} draws or more, or a prior closer to the data.{adapt}"
        )
    cause = f"{partial.draws:,} draws amount to {math.floor(partial.ess):,} effective ones"
    if partial.ess >= LEAST_ESS:
        cause = (
            f"the largest weights have a heavy tail (Pareto k = {pareto_k(partial.largest):.2f})"
        )
    return (
        f"{estimate} is unreliable: {cause}. About {needed:,} draws should do; "
        f"pass samples={needed:_} or target_se=0.05.{adapt}"
    )


def with_error(value: float, se: float) -> str:
    """A value to as many places as its standard error warrants."""
    if not math.isfinite(value):
        return str(value)
    places = min(max(1 - math.floor(math.log10(se)), 1), 6) if 0 < se < math.inf else 6
    return f"{value:.{places}f} +/- {se:.{places}f}"
