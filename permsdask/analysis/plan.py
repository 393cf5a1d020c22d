"""From a source of draws to a job for the engine."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from permsdask.analysis.settings import Settings, is_model
from permsdask.engine import identity
from permsdask.engine.jobs import Job, SimulatedJob, StoredJob
from permsdask.engine.tasks import Shared
from permsdask.reductions.reduction import Reduction
from permsdask.simulators import calling, rehearsal
from permsdask.stores.reading.pooled import open_stored
from permsdask.stores.reading.stored import Stored
from permsdask.support.remedies import named

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint


@dataclass(frozen=True)
class Plan:
    job: Job
    seed: int | None
    """None for stored draws."""
    doubts: tuple[str, ...]
    """About the source, as far as they are known before the run."""
    is_rehearsed: bool = True


def make_plan(
    source: Any,
    reduction: Reduction[Any],
    settings: Settings,
    scheduler: Any,
    checkpoint: "Checkpoint | None" = None,
    *,
    analysis: str = "",
    rows_per_sample: int = 1,
    likely_draws: int | None = None,
) -> Plan:
    """Check the source, and claim the checkpoint for it under the name `analysis`.

    With `likely_draws`, the checks keep in proportion to that, and the run itself rehearses.
    """
    data = reduction.data
    if is_model(source):
        calling.check_model(source, data)
        doubts = () if likely_draws else rehearsal.try_out(source, data)
        seed = settings.choose_seed(checkpoint)
        rows = rows_per_sample * settings.simulated_samples
        job = SimulatedJob(Shared(source), reduction, rows, seed)
        plan = Plan(job, seed, doubts, is_rehearsed=not likely_draws)
    else:
        stored = open_stored(source, data, scheduler, reduction.block_multiple, reduction.width)
        stored.may_grow &= checkpoint is not None and not identity.predates_growth(checkpoint)
        if _has_larger_later_blocks(stored, reduction, checkpoint):
            stored.enlarge_later_blocks()
        rows = _stored_rows(stored, settings, rows_per_sample)
        plan = Plan(StoredJob(stored, reduction, rows), seed=None, doubts=stored.doubts)
    if checkpoint:
        if settings.width:
            analysis += f" with a width of {settings.width}"
        known = identity.literal("analysis", analysis) | identity.of_data("data", data)
        known |= identity.of_job(plan.job, identity.rows_known_by(checkpoint, likely_draws))
        checkpoint.claim(known, grown=identity.grown_since(checkpoint, plan.job, known))
    return plan


def _has_larger_later_blocks(
    stored: Stored, reduction: Reduction[Any], checkpoint: "Checkpoint | None"
) -> bool:
    """A checkpoint keeps the blocks that it began with, which `claim` then makes sure of."""
    if checkpoint and (saved := checkpoint.digest_of(identity.CHUNKING)):
        return not stored.is_lazy and saved != identity.of_blocks(stored)
    return reduction.has_quick_blocks and stored.is_counted_in_place


def _stored_rows(stored: Stored, settings: Settings, rows_per_sample: int) -> int:
    available = stored.rows // rows_per_sample
    if not available:
        raise ValueError(f"There are no draws to use: x has {stored.rows} rows. Simulate some.")
    if settings.samples and settings.samples > available and settings.target_se is None:
        raise ValueError(
            f"{named('samples')} is {settings.samples:,}, but the stored draws allow only "
            f"{available:,}. Lower it, or leave it out to use them all."
        )
    return rows_per_sample * min(settings.samples or available, available)
