"""Whether simulated answers are independent, given the parameters and the stimulus.

If they are, the ones that many calls give to a stimulus fall among those calls, and among their
places, at random. An effect that is drawn within a call makes the calls' counts scatter too much,
and fixed shares too little. A memory makes neighbours alike, and shared noise the rows of a call.
"""

import numpy as np
from scipy import special

from permsdask.support.arrays import Array, Floats

# For each of the six ways to fail. A run tests twice, so it has a false alarm once in 10 ** 5.
_SIGNIFICANCE_LEVEL = 1e-6
# With fewer of its rarer answer in a call, a stimulus's counts are too far from normal.
_FEWEST_EXPECTED = 5

_SCATTER = (
    "the simulator's answers are not independent: with the same parameters, its calls differ far "
    "more than chance allows. If simulate draws an effect that several answers share, such as an "
    "observer's bias, move it into priors. If an answer depends on its place or on earlier trials, "
    "put that into the stimulus. If simulate centres, scales or numbers the stimuli by those that "
    "it is given, do that beforehand"
)
_TOO_EVEN = (
    "the simulator's answers are not independent: with the same parameters, its calls differ far "
    "less than chance allows. Give every answer fresh noise from rng, and do not balance or "
    "standardise it"
)
_MEMORY = (
    "the simulator's answers are not independent: each is related to the one before. The stimuli "
    "that simulate is given are no sequence of trials, so put a trial's history into its stimulus, "
    "and move any effect that answers share into priors"
)
_SHARED_NOISE = (
    "the simulator's draws are not independent: the rows of one call share their noise. Draw it "
    "with the shape (size, len(stimuli))"
)


def why_dependent(answers: Array) -> str | None:
    """`answers` is calls x 2 rows x stimuli x repeats, all with the same parameters."""
    calls, _, _, repeats = answers.shape
    p = answers.mean(axis=(0, 1, 3))
    is_varied = repeats * np.minimum(p, 1 - p) >= _FEWEST_EXPECTED
    if not is_varied.any():
        return None
    p = p[is_varied, np.newaxis]
    z = (answers[:, :, is_varied] - p) / np.sqrt(p * (1 - p))

    counts = z[:, 0].sum(axis=2) / np.sqrt(repeats)
    counts -= counts.mean(axis=0)
    stimuli = counts.shape[1]
    each = (calls - 1) * stimuli, (counts**2).sum()
    in_all = calls - 1, (counts.sum(axis=1) ** 2).sum() / stimuli
    if min(special.chdtrc(*each), special.chdtrc(*in_all)) < _SIGNIFICANCE_LEVEL:
        return _SCATTER
    if min(special.chdtr(*each), special.chdtr(*in_all)) < _SIGNIFICANCE_LEVEL:
        return _TOO_EVEN
    if _are_related(z[..., 1:], z[..., :-1], p):
        return _MEMORY
    return _SHARED_NOISE if _are_related(z[:, 0], z[:, 1], p) else None


def _are_related(first: Floats, second: Floats, p: Floats) -> bool:
    """Products are weighed by p (1 - p). That bounds them by 1, so Bernstein's inequality holds
    however rare an answer is."""
    weights = p * (1 - p)
    total = abs(float((first * second * weights).sum()))
    variance = first.size * float((weights**2).mean())
    return bool(2 * np.exp(-(total**2) / (2 * variance + 2 * total / 3)) < _SIGNIFICANCE_LEVEL)
