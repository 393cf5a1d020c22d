"""An estimate of a `Choices` model: an adaptive one, which simulates answers throughout."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.adaptation import Adaptation
from permsdask.checks.doubts import Doubt, code_of
from permsdask.checks.monte_carlo import TOO_FEW_DRAWS
from permsdask.engine.run import Run
from permsdask.models.choice_curve import ChoiceCurve, SimulatedRates, Unchanged
from permsdask.models.responder import prior_fields
from permsdask.reductions import opening
from permsdask.reductions.resampling import systematic
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.sampling import methods
from permsdask.sampling.answers import Answering
from permsdask.sampling.answers_choice import AnswersChoice
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.likelihoods import COORDINATES
from permsdask.sampling.plan import SamplingPlan
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps

# Fewer draws may reach a target, but give a poor posterior. Where they are cheap, a run has more.
_LEAST_DRAWS, _AMPLE_DRAWS, _AMPLE_ANSWERS = 384, 8192, 4e6
# The posterior draws that give predictions and doses, and those that the checks of fit look at.
_CURVES, _FEW_CURVES = 256, 64
_FEWEST_ANSWERS, _FEWEST_FOR_CHECKS = 256, 64


class ChoicesAdaptation(Adaptation):
    chooser = AnswersChoice

    def _rehearse(self) -> Steps[tuple[str, ...]]:
        """`check_model` has tried it, and the pilot tests its answers."""
        yield from ()
        return ()

    def sizes(self, plan: SamplingPlan, reduction: EvidenceReduction) -> tuple[int, int]:
        if isinstance(reduction, methods.Islands):
            return 0, 0
        cheap = int(_AMPLE_ANSWERS / self._answering(plan).effort)
        return _LEAST_DRAWS, min(max(cheap, _LEAST_DRAWS), _AMPLE_DRAWS)

    def method(self, plan: SamplingPlan) -> tuple[Any, EvidenceReduction]:
        model, reduction = super().method(plan)
        return model, replace(reduction, counted=True, width=int(self._answering(plan).effort))

    def faults(self, plan: SamplingPlan, run: Run) -> tuple[str, ...]:
        if plan.fault:
            return (Doubt("pilot gave up", f"The estimate is unreliable: {plan.fault}."),)
        return super().faults(plan, run)

    def curve(self) -> Curve | None:
        if not (self.sampling and self.run and self.with_posterior):
            return None
        found = self.run.total().for_posterior()
        if not found.nonzero:
            return None
        answering = self._answering(self.sampling)
        kept, w = found.reservoir.sample()
        u = kept.get(COORDINATES, np.empty((len(w), 0)))
        order = _in_strips(u)

        def rates(curves: int, answers: int) -> SimulatedRates:
            some = u[order[systematic(w[order], curves)]]
            params = answering.prior.parameters(some)
            return SimulatedRates(answering.responder, params, some, answers, self.plan.seed or 0)

        # The posterior's sd of a rate is at least that of a share of n answers. The checks need
        # only be finer than the data at one stimulus.
        many = rates(_CURVES, max(self.data.n // 2, _FEWEST_ANSWERS))
        few = rates(_FEW_CURVES, max(2 * int(answering.cells.trials.max()), _FEWEST_FOR_CHECKS))
        along = answering.responder.stimuli.along
        return ChoiceCurve(along, answering.cells.points, Unchanged(many, self.data), few)

    def evidence(self) -> Evidence:
        result = super().evidence()
        if self.sampling and self.sampling.fault:  # More draws are then no remedy.
            result.posterior.faults = _without_advice(result.posterior.faults)
            result = replace(result, warnings=_without_advice(result.warnings))
        if self.sampling and self.with_posterior:  # For `sensitivity`.
            responder = self._answering(self.sampling).responder
            draws = responder.prior_draws(np.random.default_rng(0), opening.ROWS)
            result.posterior.opening = prior_fields(draws)
        return result

    def _answering(self, plan: SamplingPlan) -> Answering:
        likelihood = plan.likelihood(self.source, self.data)
        assert isinstance(likelihood, Answering)
        return likelihood


def _in_strips(u: Floats) -> Ints:
    """An order in which systematic resampling spreads the draws evenly over two coordinates."""
    first, second = u[:, :1].sum(axis=1), u[:, :2][:, -1:].sum(axis=1)
    strips = np.argsort(np.argsort(first, kind="stable")) * math.isqrt(_CURVES) // len(u)
    return np.lexsort((second, strips))


def _without_advice(doubts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(doubt for doubt in doubts if code_of(doubt) != TOO_FEW_DRAWS)
