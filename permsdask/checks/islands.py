"""Whether islands agree well enough for their se to be believed."""

import math

from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.reductions.islands import IslandPartial
from permsdask.support.remedies import option

FEWEST_ISLANDS = 32
# Evidences whose logs scatter more are so skewed that a few dozen islands miss the large ones.
_LARGEST_SD, LARGEST_SD_OF_MANY, _MANY_EFFECTIVE = 0.9, 1.5, 200
_LEAST_EFFECTIVE_SHARE = 0.5
_LEAST_ESS_AN_ISLAND = 2


def are_settled(partial: IslandPartial) -> bool:
    count, effective = partial.islands.draws, partial.effective_islands
    if _has_poor_surrogate(partial):
        return False
    if effective >= _MANY_EFFECTIVE and partial.sd <= LARGEST_SD_OF_MANY:
        return monte_carlo.pareto_k(partial.islands.largest) < monte_carlo.LARGEST_K
    is_even = partial.sd <= _LARGEST_SD and effective >= _LEAST_EFFECTIVE_SHARE * count
    return count >= FEWEST_ISLANDS and is_even


def _has_poor_surrogate(partial: IslandPartial) -> bool:
    """If a draw or two carry each island's last weighing, larger weights are being missed."""
    return (
        partial.nonzero > 0 and partial.last.ess < _LEAST_ESS_AN_ISLAND * partial.effective_islands
    )


def why_unsettled(partial: IslandPartial, estimate: str) -> Doubt:
    cause = f"{estimate} is unreliable: the {partial.islands.draws:,} islands"
    if _has_poor_surrogate(partial):
        return Doubt(
            "poor surrogate",
            f"{cause} each rest on one or two of their draws, as the pilot's surrogate is unlike "
            "the likelihood. So it is probably too low. Try a model that fits better.",
        )
    if partial.sd > LARGEST_SD_OF_MANY:
        return Doubt(
            "islands disagree",
            f"{cause} disagree too much (their log evidences have an sd of {partial.sd:.2g}), so "
            "it is probably too low. The model may fit the data very badly, or have very many "
            "parameters. Try a model that is more flexible or has fewer, or a prior closer to "
            "the data.",
        )
    needed = monte_carlo.round_up(partial.draws * _MANY_EFFECTIVE * 1.5 / partial.effective_islands)
    return Doubt(
        monte_carlo.TOO_FEW_DRAWS,
        f"{cause} amount to {math.floor(partial.effective_islands):,} effective ones. It takes at "
        f"least {needed:,} draws; pass {option('samples', needed)}.",
        samples=needed,
    )
