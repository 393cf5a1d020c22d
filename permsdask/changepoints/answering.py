"""The curves of a `Choices` model: its simulated shares, and fresh answers to correct them.

Its "levels" are the distinct stimuli. `sampling/answers.py` has the formulas.
"""

import functools
from dataclasses import dataclass

import numpy as np

from permsdask.changepoints.curves import Curves, OfRows, Rates, quantiles_of
from permsdask.changepoints.findings import QUANTILES
from permsdask.changepoints.sequence import Sequence
from permsdask.models.choices import Choices, has_levels_as_stimuli, responder_of
from permsdask.models.responder import usual_answers
from permsdask.sampling import answers
from permsdask.sampling.answers import Answering
from permsdask.simulators.prior_coordinates import PriorCoordinates
from permsdask.simulators.replay import Layout, runs_of_rows
from permsdask.support.arrays import Floats, Ints

# The variance of a segment's log likelihood under the shares: what is aimed at, and put up with.
_NOISE, _MOST_NOISE = 1.0, 2.0
_FEWEST_EACH = 32
# The most answers for a draw's shares, and for correcting one segment.
MOST_ANSWERS, _MOST_TO_CORRECT = 2**18, 2**21


@dataclass(frozen=True)
class ChoiceCurves(Curves):
    prior_layout: Layout | None
    answers: Ints
    """For each stimulus."""

    is_surrogate = True
    histories = 12  # They must also average out the noise of the shares.

    @classmethod
    def first(cls, model: Choices, sequence: Sequence) -> "ChoiceCurves":
        """With the answers that a model which fits would need."""
        responder = responder_of(model)
        assert responder
        trials = responder.stimuli.cells(sequence.data).trials
        if usual_answers(trials) > _NOISE * MOST_ANSWERS:
            raise ValueError(
                f"With {len(trials):,} distinct stimuli, each draw would need "
                f"{usual_answers(trials) / _NOISE:,.0f} simulated answers, and the limit in a "
                f"search for changes is {MOST_ANSWERS:,}. Round the stimuli, so that more trials "
                "share one."
            )
        enough = answers.answers_for(trials.astype(float), _NOISE).clip(_FEWEST_EACH)
        return cls(model, sequence, PriorCoordinates.of(responder).layout, enough)

    @functools.cached_property
    def answering(self) -> Answering:
        return Answering.of(self.model, self.sequence.data, self.prior_layout, self.answers)

    @property
    def dimension(self) -> int:
        return self.answering.dimension

    @functools.cached_property
    def levels(self) -> Floats:
        return self.answering.cells.points

    @functools.cached_property
    def level_of_row(self) -> Ints:
        return self.answering.cells.of_row.clip(0)  # A row without trials adds nothing to any.

    def rates(self, rng: np.random.Generator, u: Floats) -> Rates:
        ones, log_weight = self.answering.counted(rng, u)
        p, q = answers.shares(ones, self.answering.answers)
        return Rates(np.log(p), np.log(q), log_weight)

    def _surprises(self, rates: Rates, rows: slice) -> Floats:
        ones, zeros = self.counts(rows)
        p = np.exp(rates.log_p)
        q = np.exp(rates.log_q)
        return np.asarray((ones * q - zeros * p) ** 2 / (p * q) + np.minimum(ones, zeros) / 2)

    def more_answers(self, u: Floats, segments: list[slice]) -> Ints | None:
        """If the segments that fit worst need them and can have them."""
        rates = self.rates(np.random.default_rng(0), u)
        own = (Rates(*each) for each in zip(*rates, strict=True))
        v = np.array([self._surprises(*each) for each in zip(own, segments, strict=True)])
        noise = (v / self.answers).sum(axis=1)
        worst = v[noise >= np.quantile(noise, 0.9)].mean(axis=0)
        if (worst / self.answers).sum() <= _MOST_NOISE:
            return None
        more = answers.answers_for(worst, max(_NOISE, np.sqrt(worst).sum() ** 2 / MOST_ANSWERS))
        more = np.maximum(more, self.answers)
        return more if more.sum() > 1.5 * self.answers.sum() else None

    def log_likelihood(
        self, rng: np.random.Generator, u: Floats, rates: Rates, rows: slice, variance: float
    ) -> float:
        ones, zeros = self.counts(rows)
        used = np.flatnonzero(ones + zeros)
        if not len(used):
            return 0.0
        trials = (ones + zeros)[used]
        v = self._surprises(rates, rows)[used]
        variance = max(variance, np.sqrt(v).sum() ** 2 / _MOST_TO_CORRECT)
        wanted = np.maximum(answers.answers_for(v, variance), 2 * trials)
        params = self.answering.prior.parameters(np.tile(u, (2, 1)))
        params = {name: values[:1] for name, values in params.items()}
        (found,) = self.answering.responder.ones(rng, params, self.levels[used], wanted)
        return float(answers.log_weight(found, wanted, ones[used], trials).sum())

    def ed50(self, rng: np.random.Generator, u: Floats, log_w: Floats, rows: slice) -> Floats:
        """Where the sorted shares cross one half. Beyond the levels, it is infinite."""
        if not has_levels_as_stimuli(self.model, self.sequence.data) or len(self.levels) < 2:
            return np.full(len(QUANTILES), np.nan)
        levels = self.levels[:, 0]
        doses, scores = [], []
        for some in runs_of_rows(len(u), len(levels)):
            rates = self.rates(rng, u[some])
            scores.append(OfRows(self, rows).of(rates) + log_w[some])
            for log_odds in rates.log_p - rates.log_q:
                rising = np.sort(
                    log_odds if log_odds @ (levels - levels.mean()) >= 0 else -log_odds
                )
                doses.append(np.interp(0, rising, levels, -np.inf, np.inf))
        return quantiles_of(np.array(doses), np.concatenate(scores))
