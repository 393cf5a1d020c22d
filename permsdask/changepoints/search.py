"""The stages of `segment` for a model that must be sampled: its curves, a proposal, the run, and
the fits of the likeliest segments."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from permsdask.analysis.plan import Plan
from permsdask.analysis.settings import Settings
from permsdask.changepoints import chain
from permsdask.changepoints.answering import ChoiceCurves
from permsdask.changepoints.counting import SimulatedCurves
from permsdask.changepoints.curves import Curves, FormulaCurves
from permsdask.changepoints.findings import Findings, Fits, posterior_of_numbers
from permsdask.changepoints.histories import FEWEST_BLOCKS, SegmentsReduction
from permsdask.changepoints.proposal import Sample, proposal_for
from permsdask.changepoints.sequence import Sequence
from permsdask.checks.doubts import Doubt
from permsdask.data import seeds
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged
from permsdask.engine.tasks import Shared
from permsdask.models.choices import Choices
from permsdask.models.contract import KnownCurves, offer
from permsdask.reductions.reduction import RunFacts
from permsdask.sampling import mixture
from permsdask.sampling.answers_choice import why_not_independent
from permsdask.sampling.likelihoods import subject_of
from permsdask.sampling.mixture import Mixture
from permsdask.simulators import calling, frozen, probing, widening
from permsdask.simulators.replay import Untapeable
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps, here, parallel_map
from permsdask.support.remedies import named

PLAN = "segments"
"""The key of its plan in a checkpoint's state."""

# A run by default goes on to this se, but for no more draws than these.
_DEFAULT_SE, _MOST_DRAWS = 0.05, 250_000
# Draws that need no counting are cheap, so it has at least these, over the rows and segments.
_AMPLE_CELLS, _AMPLE_DRAWS = 12_800_000, 32_000
# A block's draws for each segment. These divide round numbers of samples.
_SIZES = 125, 50, 25, 10
_CELLS_IN_BLOCK = 2**20
# The draws at which a simulator is tested, and how much finer its noise is frozen for strays.
_TESTED, _FINER = 64, 8
# How often the shares of a `Choices` model may be given more answers.
_MOST_REFINEMENTS = 2
# The draws for the fits, and the places that are tried for each change of the best placement.
_FITTING_DRAWS, _CANDIDATES = 8192, 16

_DEPENDENT = (
    "its values depend on each other given its parameters, as an urn's do, so a draw has no curve "
    "that could be carried from one trial to the next"
)


class Search(Staged):
    """Ends in `Untapeable` for a simulator that it cannot serve.

    With `prior`, that of each number of changes, it fits the likeliest segments too. Without, it
    is for the Bayes factor of one change.
    """

    _run: Run | None = None
    _curves: Curves

    def __init__(
        self,
        plan: Plan,
        sequence: Sequence,
        settings: Settings,
        saved: dict[str, Any],
        prior: Floats | None = None,
    ) -> None:
        assert isinstance(plan.job, SimulatedJob)
        self._model = plan.job.model.value
        self._seed = plan.job.seed
        self._doubts = plan.doubts
        self._sequence = sequence
        self._settings = settings
        self._saved = dict(saved)
        self._prior = prior
        super().__init__(self._in_turn(), settings.deadline)

    def share(self, subject: Any) -> Shared:
        return Shared(subject, self._model).as_model_of(self._sequence.data)

    def is_out_of_time(self) -> bool:
        """A resumed pilot starts again, so it is let finish, or short calls would never end."""
        must_go_on = self._saved.get("was begun") and not (self._run and self._run.rows_done)
        return not must_go_on and super().is_out_of_time()

    def state(self) -> dict[str, Any]:
        return self._saved | {"was begun": True} | (self._run.state() if self._run else {})

    def _in_turn(self) -> Steps[None]:
        if PLAN not in self._saved:
            self._saved[PLAN] = yield from self._planned()
        self._curves = self._curves_for(self._saved[PLAN])
        yield from self._sample()
        if self._prior is not None:
            yield from self._fit()

    # The plan.

    def _curves_for(self, plan: dict[str, Any]) -> Curves:
        if known := offer(self._model, KnownCurves):
            return FormulaCurves(known, self._sequence)
        if isinstance(self._model, Choices):
            return ChoiceCurves(self._model, self._sequence, plan["layout"], plan["answers"])
        return SimulatedCurves(self._model, self._sequence, plan["layout"], plan["frozen"])

    def _planned(self) -> Steps[dict[str, Any]]:
        most = min(_CELLS_IN_BLOCK / self._sequence.rows, self._wanted_draws() / FEWEST_BLOCKS)
        plan = {"size": next((size for size in _SIZES if size <= most), _SIZES[-1])}
        if isinstance(self._model, Choices):
            return plan | (yield from self._for_choices())
        if not offer(self._model, KnownCurves):
            return plan | (yield from self._for_a_simulator())
        proposal, _ = yield from proposal_for(self._curves_for(plan), self._seed)
        return plan | {"proposal": proposal}

    def _wanted_draws(self) -> int:
        settings = self._settings
        return settings.simulated_samples if settings.samples or settings.target_se else _MOST_DRAWS

    def _for_a_simulator(self) -> Steps[dict[str, Any]]:
        data = self._sequence.data
        subject = subject_of(self._model, data)
        block = calling.block_rows(self._model, data)
        layout = yield from probing.probe(subject, block, self._settings.likely_draws(adapt=True))
        layout = yield from widening.at_the_prior(subject, layout, 2 * _TESTED)
        if not layout.is_independent:
            raise Untapeable(_DEPENDENT)
        for fineness in 1, _FINER:
            freeze = partial(frozen.freeze, fineness=fineness)
            (noise,) = yield from parallel_map("freeze-noise", freeze, subject, [layout])
            curves = SimulatedCurves(self._model, self._sequence, layout, noise)
            proposal, sample = yield from proposal_for(curves, self._seed)
            (is_coarse,) = yield from parallel_map("test-noise", _is_too_coarse, curves, [sample])
            if not is_coarse:
                break
        layout = yield from widening.tested(subject, layout, sample.u[-_TESTED:], 16)
        if not layout.is_independent:
            raise Untapeable(_DEPENDENT)
        return {"layout": layout, "frozen": noise, "proposal": proposal}

    def _for_choices(self) -> Steps[dict[str, Any]]:
        curves = ChoiceCurves.first(self._model, self._sequence)
        for refinements in range(_MOST_REFINEMENTS + 1):
            proposal, sample = yield from proposal_for(curves, self._seed)
            (more,) = yield from parallel_map("test-answers", _more_answers, curves, [sample])
            if more is None or refinements == _MOST_REFINEMENTS:
                break
            curves = replace(curves, answers=more)
        return {"layout": curves.prior_layout, "answers": curves.answers, "proposal": proposal}

    # The run.

    def _sample(self) -> Steps[None]:
        """A short run first, which shows whether a long one would be of any use."""
        size = self._saved[PLAN]["size"]
        rows = max(self._wanted_draws() // size, 2) * size
        target_se = self._settings.target_se
        least = FEWEST_BLOCKS * size
        if not (target_se or self._settings.samples):
            target_se = _DEFAULT_SE
            if not self._curves.is_surrogate:
                cells = self._sequence.rows * (self._sequence.most + 1)
                least = max(least, min(_AMPLE_CELLS // cells, _AMPLE_DRAWS))
        held = self._saved["tally"].blocks if "tally" in self._saved else 0
        if target_se and held <= FEWEST_BLOCKS < rows // size:
            yield (short := self._start(FEWEST_BLOCKS * size, None))
            if short.sums().is_lost().any():
                return
        yield self._start(rows, target_se, least)

    def _start(self, rows: int, target_se: float | None, least_rows: int = 0) -> Run:
        plan = self._saved[PLAN]
        reduction = SegmentsReduction(
            self._sequence.data,
            proposal=plan["proposal"],
            size=plan["size"],
            log_factors=self._sequence.log_factors(),
            is_for_bayes_factor=self._prior is None,
        )
        job = SimulatedJob(self.share(self._curves), reduction, rows, self._seed)
        state = self.state()
        saved = state if "tally" in state else None
        self._run = Run(job, target_se, saved, least_rows=least_rows)
        return self._run

    def findings(self) -> Findings:
        run = self._run
        go_on = "With a checkpoint, the same call goes on from there."
        if not (run and run.rows_done):
            text = f"{named('max_time')} came before the first draw, so there is no estimate."
            numbers = self._sequence.most + 1
            return Findings(
                log_ml=np.full(numbers, np.nan),
                se=np.full(numbers, np.inf),
                log_bf_se=np.inf,
                places=np.full((numbers, self._sequence.rows + 1), np.nan),
                seed=self._seed,
                faults=(*self._doubts, Doubt("out of time", f"{text} {go_on}")),
            )
        target_se = run.target_se if run.done else None
        facts = RunFacts(seed=self._seed, doubts=self._doubts, target_se=target_se)
        found: Findings = run.reduction.conclude(run.total(), facts)
        if run.done:
            return found
        text = f"{named('max_time')} stopped the run after {found.samples:,} draws. {go_on}"
        return found._replace(notes=(*found.notes, Doubt("out of time", text)))

    # The fits.

    def _fit(self) -> Steps[Fits | None]:
        """Those that are saved serve, if they are of these draws and this number of changes."""
        assert self._prior is not None
        found = self.findings()
        probability = posterior_of_numbers(found.log_ml, self._prior)
        if np.isnan(probability).any():
            return None
        changes = int(probability.argmax())
        if self._saved.get("fits", ())[:2] != (found.samples, changes):
            rng = seeds.generator(self._seed, 0, 1, seeds.Stream.SEGMENTS)
            edges = _candidates(found.places[changes], changes, self._sequence.margin)
            given = rng, self._saved[PLAN]["proposal"], edges, changes
            (fits,) = yield from parallel_map("fit-segments", _fitted, self._curves, [given])
            self._saved["fits"] = found.samples, changes, *fits
        return Fits(*self._saved["fits"][2:])

    def fits(self) -> Fits | None:
        """They are made here only if `max_time` came first."""
        return here(self._fit())


def _is_too_coarse(curves: SimulatedCurves, sample: Sample) -> bool:
    return curves.is_too_coarse(*sample)


def _more_answers(curves: ChoiceCurves, sample: Sample) -> Ints | None:
    """Raises if the answers are not independent."""
    if why := why_not_independent(np.random.default_rng(0), curves.answering, sample.u[-1:]):
        raise ValueError(f"No search for changes can use this model, since {why}.")
    return curves.more_answers(*sample)


def _candidates(places: Floats, changes: int, margin: int) -> Ints:
    """The likeliest places and the two ends. One change is simply at the likeliest."""
    order = np.argsort(-places, kind="stable")
    if changes == 1:
        return np.array([0, order[0], len(places) - 1])
    # With these, some placement always keeps the margin.
    spaced = margin * np.arange(changes + 1)
    # The likeliest places may all belong to one change, so each equal share of the probability
    # gives its own likeliest too.
    shares = (places.cumsum() * _CANDIDATES).astype(int)
    _, firsts = np.unique(shares[order], return_index=True)
    return np.unique(np.r_[spaced, order[: _CANDIDATES * changes], order[firsts], len(places) - 1])


def _fitted(curves: Curves, given: tuple[np.random.Generator, Mixture, Ints, int]) -> Fits:
    rng, proposal, edges, changes = given
    u, states = curves.pool(rng, proposal, _FITTING_DRAWS, edges)
    edges = edges[chain.likeliest_cuts(states, edges, changes, curves.sequence.margin)]
    log_w = -mixture.log_ratio(proposal, u)
    segments = map(slice, edges[:-1], edges[1:])
    return Fits(edges.astype(float), np.array([curves.ed50(rng, u, log_w, s) for s in segments]))
