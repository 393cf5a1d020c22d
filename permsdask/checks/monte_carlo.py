"""Whether an estimate and its standard error can be believed, and what to do if not."""

import math

from permsdask.checks import ratios
from permsdask.checks.doubts import Doubt
from permsdask.reductions.copies import Copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.tail import Tail
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named, option

TOO_FEW_DRAWS = "too few draws"
"""The code of a doubt that more draws, or better placed ones, would mend."""

LEAST_ESS = 100
LARGEST_K = 0.7
LARGEST_SE = 0.15
# k is fitted with about this error, which a run of many effective draws is allowed.
_ERROR_OF_K = 0.15
# Advice aims well past LEAST_ESS, because a small ESS is usually an overestimate.
_ADVISED_ESS, _SAFE_ESS = 500, 1000
# From this factor on the variance, draws are said not to be independent.
_NOTABLE = 1.2

_REPEATED = "the stored draws repeat, each about {:,.3g} times"
_ALIKE = "they are not independent: neighbouring draws are alike, as if they shared a parameter"
_AFRESH = "Give every row a fresh draw of all the parameters, and store each draw once."


def pareto_k(largest: Floats, ties: int = 0) -> float:
    """The shape of the tail of the weights, from the largest as sorted logs."""
    return Tail(largest, ties).shape


def is_settled(partial: Partial) -> bool:
    """Whether there are draws enough for the se to be believed."""
    return shortfall(partial) is None


def shortfall(partial: Partial) -> str | None:
    # Copies and shared parameters hide the tail of the weights, so they need a wider margin.
    if partial.ess < LEAST_ESS * min(partial.inflation, 4):
        return f"{partial.draws:,} draws amount to {math.floor(partial.ess):,} effective ones"
    if not partial.dependence.is_measured:
        return f"{partial.draws:,} draws are too few to show their own scatter"
    largest_k = LARGEST_K + _ERROR_OF_K * (partial.ess >= _SAFE_ESS)
    if partial.pareto_k >= largest_k or partial.se > LARGEST_SE:
        return f"the largest weights have a heavy tail (Pareto k = {partial.pareto_k:.2f})"
    return None


def doubts_about(partial: Partial) -> tuple[str, ...]:
    """What is amiss with the draws themselves, which more of them would not mend."""
    doubts = partial.doubts + ratios.doubts_about(partial.ratios)
    if partial.copies and (copies := Copies(*partial.copies)).is_uneven:
        doubts += (
            Doubt(
                "uneven copies",
                f"Some of the stored draws repeat, up to {copies.most:,.0f} times or more, and "
                "others hardly at all. They are not independent, so the se is too small. "
                f"{_AFRESH}",
            ),
        )
    return doubts


def why_dependent(partial: Partial) -> str | None:
    """The cause and the remedy, if the draws are not independent."""
    if partial.copies and partial.repetition >= _NOTABLE:
        return f"{_REPEATED.format(Copies(*partial.copies).usual)}. {_AFRESH}"
    dependence = partial.dependence
    is_notable = dependence.inflation >= _NOTABLE or not dependence.is_measured
    return f"{_ALIKE}. {_AFRESH}" if is_notable else None


def is_foreseeable(partial: Partial) -> bool:
    """Whether the ESS will grow in step with the draws. In a heavy tail, larger weights come."""
    return partial.ess >= 20 and partial.pareto_k < 0.4 and partial.inflation == 1


def draws_needed(partial: Partial) -> int:
    """A round number of draws to try next: enough if that is foreseeable, else the least."""
    aim = _SAFE_ESS if is_foreseeable(partial) else _ADVISED_ESS
    return round_up(partial.draws * max(aim / max(partial.ess, 1), 4))


def advice(needed: int, enough: bool) -> str:
    amount = f"About {needed:,} draws should do"
    if not enough:
        amount = f"Try at least {needed:,} draws, though it may take far more"
    return f"{amount}; pass {option('samples', needed)} or {option('target_se', 0.05)}."


def round_up(value: float) -> int:
    unit = 10 ** max(int(math.log10(value)) - 1, 0)
    return int(math.ceil(value / unit) * unit)


def why_unsettled(partial: Partial, estimate: str, could_adapt: bool) -> Doubt:
    needed = draws_needed(partial)
    adapt = f" With {option('adapt', True)}, far fewer may do." if could_adapt else ""
    if not partial.nonzero:
        return Doubt(
            TOO_FEW_DRAWS,
            f"log ML = -inf is unreliable: none of the {partial.draws:,} draws has a non-zero "
            "permutation number. Either the model cannot produce these data (y = 1 must mean "
            "value <= threshold), or it does so too rarely for this many draws. "
            f"Try at least {needed:,} draws, or a prior closer to the data.{adapt}",
            samples=needed,
        )
    cause = f"{estimate} is unreliable: {shortfall(partial)}"
    if dependent := why_dependent(partial):
        return Doubt("dependent draws", f"{cause}, since {dependent}")
    text = f"{cause}. {advice(needed, is_foreseeable(partial))}{adapt}"
    return Doubt(TOO_FEW_DRAWS, text, samples=needed)


def cap_came_first(draws: int, reliable_se: float | None, target_se: float) -> Doubt:
    text = f"The cap of {draws:,} draws came before {option('target_se', target_se)} was reached."
    if reliable_se is None:
        return Doubt("cap came first", text)
    # The se is itself an estimate, and a run stops only at a mark, so leave room.
    needed = round_up(1.5 * draws * (reliable_se / target_se) ** 2)
    text += f" The se is {reliable_se:.2g}; raise {named('samples')} to about {needed:_}."
    return Doubt("cap came first", text, samples=needed)
