"""The keywords that the analyses share, and how they become a run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.engine import blocks, identity, rehearsal
from permsdask.engine.block_graphs import Job, SimulatedJob, StoredJob
from permsdask.engine.reducers import Reducer
from permsdask.engine.tasks import Shared
from permsdask.stores.stored import Stored
from permsdask.support.remedies import named, option

if TYPE_CHECKING:
    from permsdask.stores.checkpoint import Checkpoint

DEFAULT_SAMPLES, DEFAULT_CAP = 100_000, 10**9


@dataclass(frozen=True)
class Settings:
    samples: int | None
    seed: int | None
    target_se: float | None

    @classmethod
    def checked(cls, samples: Any, seed: Any, target_se: Any) -> "Settings":
        return cls(
            None if samples is None else validate.as_whole(samples, "samples"),
            blocks.check_seed(seed),
            None if target_se is None else validate.as_number(target_se, "target_se", above=0),
        )

    @property
    def simulated_samples(self) -> int:
        return self.samples or (DEFAULT_SAMPLES if self.target_se is None else DEFAULT_CAP)

    def choose_seed(self, checkpoint: "Checkpoint | None" = None) -> int:
        saved = checkpoint.seed if checkpoint else None
        return next(seed for seed in (self.seed, saved, blocks.fresh_seed()) if seed is not None)


@dataclass(frozen=True)
class Plan:
    job: Job
    seed: int | None
    doubts: tuple[str, ...]


def is_model(source: Any) -> bool:
    return not isinstance(source, Draws) and (callable(source) or hasattr(source, "rvs"))


def check_adaptable(source: Any) -> None:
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
) -> Plan:
    """Check the source, and claim the checkpoint for it. `task` names it on the dashboard."""
    data = reducer.data
    plan: Plan
    if is_model(source):
        doubts, seed = rehearsal.try_out(source, data), settings.choose_seed(checkpoint)
        rows = rows_per_sample * settings.simulated_samples
        plan = Plan(SimulatedJob(Shared(source), Shared(reducer), rows, seed, task), seed, doubts)
    else:
        stored = Stored(source, data, scheduler)
        rows = stored_rows(stored, settings, rows_per_sample)
        plan = Plan(StoredJob(stored, Shared(reducer), rows, task), None, stored.doubts)
    if checkpoint:
        if plan.seed is None:
            inputs = identity.of_stored(stored)
        else:
            inputs = identity.of_simulation(source, data, plan.seed, plan.job.block_rows)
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
