"""How a checkpoint knows the inputs of a run."""

from typing import TYPE_CHECKING

from permsdask.data.responses import Responses
from permsdask.engine.jobs import Job, StoredJob
from permsdask.models.contract import built_in
from permsdask.reductions.weighing import Simulator
from permsdask.simulators import calling
from permsdask.stores.reading.stored import Stored
from permsdask.support.digest import digest, sketch

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint, Identity

CHUNKING = "chunking"
_ROWS_ENTRY = "draws that identify the model"
_GROWING_ENTRY = "stored draws that will stay"
# A short run of a dear simulator must not spend most of its draws on being identified.
_SHORT_RUN = 2048
_FEW_ROWS = 64
# Every estimate pays for the draws of its model's mark. Stored marks depend on their number.
_ROWS_IN_MARK = 8


def literal(name: str, value: object) -> "Identity":
    return {name: (str(value), str(value))}


def of_data(name: str, data: Responses) -> "Identity":
    return {name: (data.identity(), repr(data))}


def rows_known_by(checkpoint: "Checkpoint", draws: int | None) -> int | None:
    """How many draws identify a simulator, if a short run began the checkpoint."""
    if checkpoint.seed is not None:
        return checkpoint.number(_ROWS_ENTRY)
    return _FEW_ROWS if draws and draws < _SHORT_RUN else None


def of_model(name: str, model: Simulator, data: Responses, rows: int | None = None) -> "Identity":
    """A built-in model is known by its parameters, and a user's by a whole block of its draws."""
    ours = built_in(model)
    if ours and calling.is_all_ours(model):
        return {name: (ours.identity(), describe(model))}
    size = min(calling.block_rows(model, data), rows or _SHORT_RUN)
    fields = calling.telling_draws(model, data, size)
    return {name: (digest(*fields, *fields.values()), describe(model), sketch(fields))}


def mark_of(model: Simulator, data: Responses) -> tuple[str, ...]:
    """What stores and results record of their model, so that those of two are never pooled."""
    known_by, _name, *sketched = of_model("model", model, data, _ROWS_IN_MARK)["model"]
    return known_by, "", *sketched


def of_job(job: Job, rows: int | None = None) -> "Identity":
    """Of its source of draws. `rows` is from `rows_known_by`."""
    if isinstance(job, StoredJob):
        return _of_stored(job.stored)
    known: Identity = {"source": ("model", "a model")}
    known |= of_model("model", job.model.value, job.reduction.data, rows)
    if rows:
        known |= literal(_ROWS_ENTRY, rows)
    return known | literal("seed", job.seed) | literal("block size", job.block_rows)


def _of_stored(stored: Stored) -> "Identity":
    known: Identity = {
        "source": ("stored", "stored draws"),
        "stored draws": (stored.identity(), f"the matrix of {stored.rows:,} draws"),
        CHUNKING: (of_blocks(stored), f"{stored.edges[1]:,} rows a block"),
    }
    if revision := stored.revision():
        known["stored draws' files"] = digest(revision), "the store behind the URL"
    if stored.may_grow:
        known[_GROWING_ENTRY] = _of_first_rows(stored, stored.rows), f"{stored.rows:,} draws"
    return known


def of_blocks(stored: Stored) -> str:
    return digest(str(stored.edges))


def _of_first_rows(stored: Stored, rows: int) -> str:
    return f"{rows} {stored.identity_up_to(rows)}"


def predates_growth(checkpoint: "Checkpoint") -> bool:
    """Whether an earlier release began it, which counted a store's last block as a whole one."""
    return bool(checkpoint.digest_of(CHUNKING)) and not checkpoint.digest_of(_GROWING_ENTRY)


def grown_since(checkpoint: "Checkpoint", job: Job, known: "Identity") -> list[str]:
    """The entries about stored draws, if those of the checkpoint are the first of the job's."""
    saved = checkpoint.digest_of(_GROWING_ENTRY)
    if not (saved and isinstance(job, StoredJob) and job.stored.may_grow):
        return []
    rows = int(saved.split()[0])
    if rows > job.stored.rows or saved != _of_first_rows(job.stored, rows):
        return []
    return [name for name in known if name.startswith(("stored draws", CHUNKING))]


def describe(model: Simulator) -> str:
    return repr(model) if built_in(model) else getattr(model, "__name__", type(model).__name__)
