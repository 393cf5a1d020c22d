"""What the pilot leaves behind: all that an adaptive run needs, frozen before its first draw."""

import math
from dataclasses import dataclass

from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm, offer
from permsdask.reductions.weighing import Simulator
from permsdask.sampling.answers import Answering
from permsdask.sampling.emulator import Emulator
from permsdask.sampling.growing import Growing
from permsdask.sampling.islands import Sampler, Tempering
from permsdask.sampling.likelihoods import Counting, Formula, subject_of
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.pilot import Step
from permsdask.sampling.steering import Steered
from permsdask.sampling.stretching import Stretched
from permsdask.sampling.surrogate import Surrogate
from permsdask.sampling.target import Target
from permsdask.simulators.frozen import FrozenNoise
from permsdask.simulators.replay import Layout
from permsdask.support.arrays import Ints


@dataclass(frozen=True, kw_only=True)
class SamplingPlan:
    """Checkpoints keep it, so its fields are part of their format."""

    method: str = "prior"
    """Or "importance", "tempering" or "growing"."""

    layout: Layout | None = None
    """None for a closed form."""
    frozen: FrozenNoise | None = None
    mirrored: tuple[int, ...] = ()
    times: int = 1
    """The values in a draw, over n."""
    strays: Ints | None = None
    """For each row, the ones and the zeros that are weighed by stretched noise."""

    answers: Ints | None = None
    """For `Choices`: how many are simulated at each distinct stimulus, to weigh a draw."""
    surrogate_answers: Ints | None = None
    noise: float = 0.0
    """The variance that these leave in a score."""
    prior_layout: Layout | None = None
    """That of a function for its priors."""
    emulator: Emulator | None = None
    """If there is one, it steers each draw's `answers` up or down."""

    proposal: Mixture = ()
    steps: tuple[Step, ...] = ()
    island_size: int = 0

    log_evidence: float = -math.inf
    """The surrogate's, without binomial coefficients."""
    least_variance: float = 0.0
    """What one draw's relative weight is known to have."""
    reasons: tuple[str, ...] = ()
    """Why each better method was given up."""
    fault: str = ""
    """Why no number of draws would make the run reliable, if that is known."""

    def likelihood(
        self, model: Simulator, data: Responses, keeps_values: bool = False
    ) -> Formula | Counting | Answering:
        if self.answers is not None:
            answering = Answering.of(model, data, self.prior_layout, self.answers)
            if self.emulator:
                return Steered.by(self.emulator, answering, self.proposal, self.log_evidence)
            return answering
        if formula := offer(model, ClosedForm):
            return Formula(formula, data)
        assert self.layout
        if self.strays is None:
            return Counting(subject_of(model, data), self.layout, self.times, keeps_values)
        strays = self.strays.astype(int)  # A checkpoint holds arrays as floats.
        return Stretched(subject_of(model, data), self.layout, self.times, strays=strays)

    def target(self, model: Simulator, data: Responses, keeps_values: bool = False) -> Target:
        likelihood = self.likelihood(model, data, keeps_values)
        if isinstance(likelihood, Formula):
            return Target(likelihood, likelihood, self.mirrored)
        if isinstance(likelihood, Answering):
            assert self.surrogate_answers is not None
            rough = Answering.of(model, data, self.prior_layout, self.surrogate_answers)
            return Target(likelihood, rough, self.mirrored, self.noise)
        surrogate = Surrogate(likelihood.subject, likelihood.layout, self.frozen)
        return Target(likelihood, surrogate, self.mirrored)

    def sampler(self, model: Simulator, data: Responses, keeps_values: bool = False) -> Sampler:
        """Of its islands."""
        if self.method == "growing":
            assert self.layout
            return Growing(subject_of(model, data), self.layout, self.times, keeps_values)
        return Tempering(self.target(model, data, keeps_values), self.steps)

    def most_draws(self, model: Simulator, data: Responses) -> int:
        """The cap of a run without `samples`: a few minutes' work for a quick simulator."""
        likelihood = self.likelihood(model, data)
        if isinstance(likelihood, Answering):  # Its draws are far dearer, and far fewer will do.
            draws = int(min(max(2e9 / likelihood.effort, 2e4), 1e6))
            return 10 * draws if self.method == "tempering" else draws
        draws = int(min(max(4e10 * self.times / likelihood.effort, 1e6), 3e7))
        return draws if self.method in ("tempering", "growing") else draws // self.times
