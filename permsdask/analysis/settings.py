"""The keywords that the analyses share, and how they become a run."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from permsdask.data import seeds, validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.engine import identity
from permsdask.engine.block_graphs import Job, SimulatedJob, StoredJob
from permsdask.engine.tasks import Shared
from permsdask.sampling.prior import Reducer
from permsdask.simulators import calling, rehearsal
from permsdask.stores.reading.stored import Stored
from permsdask.support.remedies import named, option

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint

DEFAULT_SAMPLES, DEFAULT_CAP = 100_000, 10**9


@dataclass(frozen=True)
class Settings:
    samples: int | None
    seed: int | None
    target_se: float | None
    width: int | None = None
    """None for n."""
    deadline: float = math.inf
    """On the clock of `staged.now`."""

    @classmethod
    def checked(cls, samples: Any, seed: Any, target_se: Any) -> "Settings":
        return cls(
            None if samples is None else validate.as_whole(samples, "samples"),
            seeds.check_seed(seed),
            None if target_se is None else validate.as_number(target_se, "target_se", above=0),
        )

    @property
    def simulated_samples(self) -> int:
        return self.samples or (DEFAULT_SAMPLES if self.target_se is None else DEFAULT_CAP)

    def likely_draws(self, adapt: bool) -> int:
        """Roughly the size of the run, to which the checks before it keep in proportion."""
        draws = self.samples or DEFAULT_SAMPLES
        return min(draws, math.ceil(2 / self.target_se**2)) if adapt and self.target_se else draws

    def choose_seed(self, checkpoint: "Checkpoint | None" = None) -> int:
        saved = checkpoint.seed if checkpoint else None
        return next(seed for seed in (self.seed, saved, seeds.fresh_seed()) if seed is not None)


@dataclass(frozen=True)
class Plan:
    job: Job
    seed: int | None
    doubts: tuple[str, ...]
    is_rehearsed: bool = True


def is_model(source: Any) -> bool:
    return not isinstance(source, Draws) and (callable(source) or hasattr(source, "rvs"))


def check_adaptable(source: Any, data: Responses, settings: Settings) -> None:
    if settings.width and settings.width % data.n:
        raise ValueError(
            f"With {option('adapt', True)}, {named('width')} must be a multiple of the {data.n:,} "
            "trials. Leave it out, and the pilot picks one."
        )
    if not is_model(source):
        raise ValueError(
            f"{option('adapt', True)} needs a model to draw from, and stored draws are fixed. "
            f"Pass the model itself, or leave {named('adapt')} out."
        )


def make_plan(
    source: Any,
    reducer: Reducer,
    settings: Settings,
    scheduler: Any,
    checkpoint: "Checkpoint | None",
    *,
    task: str,
    analysis: str,
    rows_per_sample: int = 1,
    likely_draws: int | None = None,
) -> Plan:
    """Check the source, and claim the checkpoint for it. `task` names it on the dashboard.

    With `likely_draws`, the checks keep in proportion to that, and the run itself rehearses.
    """
    data = reducer.data
    plan: Plan
    if is_model(source):
        calling.check_model(source, data)
        doubts = () if likely_draws else rehearsal.try_out(source, data)
        seed = settings.choose_seed(checkpoint)
        rows = rows_per_sample * settings.simulated_samples
        job = SimulatedJob(Shared(source), Shared(reducer), rows, seed, task)
        plan = Plan(job, seed, doubts, is_rehearsed=not likely_draws)
    else:
        stored = Stored(source, data, scheduler, reducer.larger, reducer.width)
        rows = stored_rows(stored, settings, rows_per_sample)
        plan = Plan(StoredJob(stored, Shared(reducer), rows, task), None, stored.doubts)
    if checkpoint:
        if plan.seed is None:
            inputs = identity.of_stored(stored)
        else:
            few = identity.rows_known_by(checkpoint, likely_draws)
            inputs = identity.of_simulation(source, data, plan.seed, plan.job.block_rows, few)
        analysis += f" with a width of {settings.width}" if settings.width else ""
        known = identity.literal("analysis", analysis) | identity.of_data("data", data)
        checkpoint.claim(known | inputs)
    return plan


def stored_rows(stored: Stored, settings: Settings, rows_per_sample: int) -> int:
    available = stored.rows // rows_per_sample
    if not available:
        raise ValueError(f"There are no draws to use: x has {stored.rows} rows. Simulate some.")
    if settings.samples and settings.samples > available and settings.target_se is None:
        raise ValueError(
            f"{named('samples')} is {settings.samples:,}, but the stored draws allow only "
            f"{available:,}. Lower it, or leave it out to use them all."
        )
    return rows_per_sample * min(settings.samples or available, available)
