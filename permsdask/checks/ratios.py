"""Whether a user's `log_weight` is normalised: prior / proposal has mean 1."""

import math

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.data.draws import Draws
from permsdask.reductions.partial import Partial
from permsdask.reductions.tail import TAIL
from permsdask.reductions.weighing import Weighted

_TOLERANCE, _LIMIT = 0.05, 6
_FEWEST_DRAWS = 100


def summary_of(block: Draws) -> Partial | None:
    """Of exp(log_weight) alone."""
    return None if block.log_weight is None else Partial.of(Weighted(block.log_weight, {}))


def look_normalised(ratios: Partial) -> bool:
    """Whether more draws are unlikely to show a mean that is far from 1."""
    return abs(ratios.log_mean()) + ratios.plain_se < _TOLERANCE


def doubts_about(ratios: Partial | None) -> tuple[str, ...]:
    if ratios is None or not ratios.nonzero or not (_is_high(ratios) or _is_low(ratios)):
        return ()
    shift = ratios.log_mean()
    mean = f"{math.exp(shift):.3g}" if abs(shift) < 700 else f"exp({shift:.0f})"
    return (
        Doubt(
            "not normalised",
            f"The importance weights are not normalised: exp(log_weight) has mean {mean}, not 1, "
            f"so log ML may be off by {shift:+.2f}. log_weight must be log(prior / proposal), with "
            "the constants of both densities, and the proposal must cover the prior.",
        ),
    )


def _is_high(ratios: Partial) -> bool:
    """Capping the weights can only lower their mean, and it tames a heavy tail."""
    log_caps, draws = ratios.largest[::-1], ratios.draws
    if ratios.log_mean() > 16:  # Markov's inequality.
        return True
    caps, above = np.exp(log_caps - ratios.peak), np.arange(1, len(log_caps) + 1)
    total = np.maximum(ratios.total - caps.cumsum(), 0)
    squares = np.clip(ratios.squares - (caps**2).cumsum(), total**2 / draws, total * caps)
    mean = (total + above * caps) / draws
    se = np.sqrt(np.maximum((squares + above * caps**2) / draws - mean**2, 0) / draws)
    least = float((mean - _LIMIT * se).max()) if draws >= _FEWEST_DRAWS else 0
    return least > 0 and ratios.peak + math.log(least) > math.log1p(_TOLERANCE)


def _is_low(ratios: Partial) -> bool:
    """Sound weights with a heavy tail usually fall short of 1, so only a light tail can tell."""
    size = min(TAIL, ratios.draws // 10, ratios.nonzero - 1)
    if size < _FEWEST_DRAWS // 10:
        return False
    top = ratios.largest[-size - 1 :]
    index = float((top[1:] - top[0]).mean()) * math.exp(7 / math.sqrt(size))  # An upper bound.
    if index >= 1:
        return False
    unseen = 10 / (1 - index) / ratios.total
    most = ratios.log_mean() + math.log1p(_LIMIT * ratios.plain_se + unseen)
    return most < math.log1p(-_TOLERANCE)
