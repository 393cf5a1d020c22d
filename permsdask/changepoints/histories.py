"""The evidence for each number of changes, as a reduction.

A block is one independent estimate. It gives every segment draws of its own, and sums over all the
placements. If the curves are a surrogate, it then samples a few whole histories, and multiplies the
sum by their mean ratio of the counted likelihood to the surrogate's. That is unbiased.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.changepoints.chain import Chain, Piece, sums_by_place
from permsdask.changepoints.curves import Curves, Drawn, Rates
from permsdask.changepoints.findings import Findings
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.reductions.reduction import Block, Measure, Reduction, RunFacts, SimulatedBlock
from permsdask.sampling.mixture import Mixture
from permsdask.support.arrays import Array, Floats

FEWEST_BLOCKS = 64
_LEAST_EFFECTIVE_BLOCKS = 25
# That of one history's log ratio.
_VARIANCE = 0.3
# Beyond these, the surrogate has put its mass where the model has none. The true posterior may then
# lie where no history was sampled.
_MOST_LOST, _LEAST_RATIO = 0.25, math.exp(-3)


@dataclass(frozen=True)
class SegmentsPartial:
    """Sums over blocks, by number of changes and relative to exp(peak). Checkpoints keep it."""

    blocks: int
    peak: Floats
    totals: Floats
    """Rows for the estimates, the surrogate's, and the part of the latter that counted zero."""
    products: Floats
    """Of the estimates for each two numbers."""
    places: Floats
    """By tau too. First the surrogate's sums, then the histories by their counted weight, and then
    by the surrogate's."""

    def merge(self, later: "SegmentsPartial") -> "SegmentsPartial":
        peak = np.maximum(self.peak, later.peak)
        a = np.exp(self.peak - _finite(peak))
        b = np.exp(later.peak - _finite(peak))
        return SegmentsPartial(
            blocks=self.blocks + later.blocks,
            peak=peak,
            totals=a * self.totals + b * later.totals,
            products=np.outer(a, a) * self.products + np.outer(b, b) * later.products,
            places=a[:, np.newaxis] * self.places + b[:, np.newaxis] * later.places,
        )

    @np.errstate(divide="ignore", invalid="ignore")
    def covariance(self) -> Floats:
        """Of the log estimates, by the delta method. NaN where it is unknown."""
        relative = self.products / np.outer(self.totals[0], self.totals[0])
        return np.asarray((self.blocks * relative - 1) / np.float64(self.blocks - 1))

    def se(self) -> Floats:
        variances = self.covariance().diagonal()
        return np.where(np.isnan(variances), np.inf, np.sqrt(variances.clip(0)))

    def log_bf_se(self) -> float:
        contrast = np.array([-1, 1])
        with np.errstate(invalid="ignore"):
            variance = float(contrast @ self.covariance()[:2, :2] @ contrast)
        return math.sqrt(max(variance, 0)) if math.isfinite(variance) else math.inf

    def effective_blocks(self) -> Floats:
        return np.asarray(self.totals[0] ** 2 / self.products.diagonal().clip(1e-300))

    def probability_of_places(self) -> Floats:
        """The surrogate's, which has little noise, moved as counting moved the histories."""
        smooth, counted, uncounted = _summing_to_number(self.places)
        return _summing_to_number((smooth + counted - uncounted).clip(0)).clip(0, 1)

    def is_lost(self) -> Array:
        """For each number, whether more draws would be of no use."""
        counted, surrogate, lost = self.totals
        return np.asarray((lost > _MOST_LOST * surrogate) | (counted <= _LEAST_RATIO * surrogate))


def _finite(peak: Floats) -> Floats:
    return np.where(peak > -np.inf, peak, 0.0)


def _summing_to_number(places: Floats) -> Floats:
    numbers = np.arange(places.shape[-2])[:, np.newaxis]
    return np.asarray(places / places.sum(axis=-1, keepdims=True).clip(1e-300) * numbers)


@dataclass(kw_only=True)
class SegmentsReduction(Reduction[SegmentsPartial]):
    """Its rows are the draws that each segment has had. The model of its blocks is `Curves`."""

    proposal: Mixture
    size: int
    log_factors: Floats
    is_for_bayes_factor: bool
    """Whether a target is for the se of one change against none, and not for every number's."""
    task = "segment"

    @property
    def name(self) -> str:  # type: ignore[override]
        return "log BF" if self.is_for_bayes_factor else "best log ML"

    def block_rows(self, model: Any) -> int:
        return self.size

    def block(self, block: Block) -> SegmentsPartial:
        assert isinstance(block, SimulatedBlock)
        curves: Curves = block.model
        drawn = [curves.drawn(block.rng, self.proposal, self.size) for _ in self.log_factors]
        chain = Chain([each.states for each in drawn], curves.sequence.margin)
        by_place = sums_by_place(chain.sums, chain.sums_from_the_end())
        log_totals = chain.totals()
        peak = np.maximum(log_totals, by_place.max(axis=1))
        surrogate = np.exp(log_totals - _finite(peak))
        totals = np.stack((surrogate, surrogate, np.zeros(len(peak))))
        places = np.zeros((3, *by_place.shape))
        places[0] = np.exp(by_place - _finite(peak)[:, np.newaxis])

        for changes in np.flatnonzero(surrogate).tolist() if curves.is_surrogate else ():
            totals[0, changes] = 0
            share = surrogate[changes] / curves.histories
            for _ in range(curves.histories):
                history = chain.history(block.rng, changes)
                ratio = _ratio(curves, block.rng, drawn, history)
                totals[0, changes] += share * ratio
                totals[2, changes] += share * (ratio == 0)
                taus = [piece.start for piece in history[1:]]
                places[1, changes, taus] += share * ratio
                places[2, changes, taus] += share
        return SegmentsPartial(1, peak, totals, np.outer(totals[0], totals[0]), places)

    @staticmethod
    def merge(earlier: SegmentsPartial, later: SegmentsPartial) -> SegmentsPartial:
        return earlier.merge(later)

    @np.errstate(divide="ignore")
    def _log_ml(self, partial: SegmentsPartial) -> Floats:
        log_means = partial.peak + np.log(partial.totals[0] / partial.blocks)
        return np.asarray(log_means + self.log_factors)

    def measure(self, partial: SegmentsPartial) -> Measure:
        draws = partial.blocks * self.size
        log_ml = self._log_ml(partial).tolist()
        if self.is_for_bayes_factor:
            return Measure(draws, log_ml[1] - log_ml[0], partial.log_bf_se())
        return Measure(draws, max(log_ml), float(partial.se().max()))

    def is_settled(self, partial: SegmentsPartial) -> bool:
        return not _is_unsettled(partial).any()

    def conclude(self, partial: SegmentsPartial, run: RunFacts) -> Findings:
        draws, _, se = self.measure(partial)
        faults = _faults(partial, draws)
        notes: tuple[str, ...] = ()
        if run.target_se is not None and (faults or se > run.target_se):
            notes = (monte_carlo.cap_came_first(draws, None if faults else se, run.target_se),)
        return Findings(
            log_ml=self._log_ml(partial),
            se=partial.se(),
            log_bf_se=partial.log_bf_se(),
            places=partial.probability_of_places(),
            samples=draws,
            seed=run.seed,
            faults=run.doubts + faults,
            notes=notes,
        )


def _ratio(
    curves: Curves, rng: np.random.Generator, drawn: list[Drawn], history: list[Piece]
) -> float:
    log_ratio = 0.0
    for (u, rates, states), (draw, start, stop) in zip(drawn, history, strict=False):
        own = Rates(*(each[draw] for each in rates))
        rows = slice(start, stop)
        log_ratio += curves.log_likelihood(rng, u[draw], own, rows, _VARIANCE / len(history))
        log_ratio -= states.running[draw, stop] - states.running[draw, start] + own.log_weight
    return math.exp(min(log_ratio, 300))  # Its square must be finite.


def _is_unsettled(partial: SegmentsPartial) -> Array:
    is_thin = partial.effective_blocks() < _LEAST_EFFECTIVE_BLOCKS
    return np.asarray(is_thin | (partial.se() > monte_carlo.LARGEST_SE))


def _faults(partial: SegmentsPartial, draws: int) -> tuple[str, ...]:
    faults = []
    is_lost = partial.is_lost()
    if is_lost.any():
        text = (
            f"The evidence for {_numbers(is_lost)} is unreliable, and probably too low: some "
            "responses need values that the model gives too rarely to be met, if ever. Check those "
            "responses, or give the model a lapse rate or heavier tails."
        )
        faults.append(Doubt("out of reach", text))
    if (is_thin := _is_unsettled(partial) & ~is_lost).any():
        effective = float(partial.effective_blocks()[is_thin].min())
        needed = monte_carlo.round_up(draws * max(2 * FEWEST_BLOCKS / effective, 4))
        text = (
            f"The evidence for {_numbers(is_thin)} is unreliable: {partial.blocks:,} blocks of "
            f"draws amount to {effective:.0f} effective ones. {monte_carlo.advice(needed, False)}"
        )
        faults.append(Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed))
    return tuple(faults)


def _numbers(is_meant: Array) -> str:
    numbers = np.flatnonzero(is_meant).tolist()
    if numbers in ([0], [1]):
        return "one change" if numbers[0] else "no change"
    return f"{', '.join(map(str, numbers[:-1]))} and {numbers[-1]} changes".removeprefix(" and ")
