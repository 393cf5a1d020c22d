"""Drive runs under a person's eye: with progress, a checkpoint, and a clean way to stop."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Protocol

from permsdask.engine.dispatch import Workload, drive
from permsdask.engine.progress import Progress, Status
from permsdask.engine.schedulers import open_scheduler
from permsdask.engine.signals import Signals, Terminated
from permsdask.engine.tasks import ClusterError
from permsdask.stores.formats import records

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint


class Watched(Workload, Protocol):
    def status(self) -> Status: ...
    def state(self) -> dict[str, Any]: ...


@contextlib.contextmanager
def open_checkpoint(path: Any) -> Iterator["Checkpoint | None"]:
    if path is None:
        yield None
        return
    from permsdask.stores.formats.checkpoint import Checkpoint  # Zarr is slow to import.

    checkpoint = Checkpoint(path)
    try:
        yield checkpoint
    finally:
        checkpoint.release()


def saved_state(checkpoint: "Checkpoint | None", name: str) -> Any:
    if checkpoint is None or name not in checkpoint.runs:
        return None
    return records.decode(checkpoint.runs[name])


def execute(
    workloads: Iterable[Workload],
    scheduler: Any,
    progress: bool | None,
    status: Callable[[], Status],
    checkpoint: "Checkpoint | None" = None,
    states: Callable[[], dict[str, Any]] = dict,
    resumes: str = "",
    then: Iterable[Iterable[Workload]] = (),
) -> None:
    """`states` gives the state of each run that may have changed since it was last asked.

    `resumes` says how to go on after an interruption, where there is no checkpoint to do so.
    `then` has further rounds of workloads, each of which starts once the one before is done.
    """
    if checkpoint:
        resumes = "The checkpoint is saved; the same call resumes it."
    with Signals() as signals:
        bar = Progress(progress, status)

        def save() -> None:
            if checkpoint:
                with signals.held():
                    checkpoint.save((name, records.encode(s)) for name, s in states().items())

        def tick() -> None:
            signals.check()
            bar.update()
            if checkpoint and checkpoint.is_due:
                save()

        def so_far() -> str:
            last = status()
            estimate = f" So far, {last.note}." if last.note else ""
            return f"after {last.done:,} {last.unit}.{estimate} {resumes}".rstrip()

        try:
            try:
                with open_scheduler(scheduler) as opened:
                    bar.workers = opened.workers
                    for one_round in (workloads, *then):
                        drive(one_round, opened, tick)
            finally:
                bar.close()
                save()
                signals.check()
        except (KeyboardInterrupt, Terminated):
            print(f"Interrupted {so_far()}", file=sys.stderr, flush=True)
            raise
        except ClusterError as error:
            raise ClusterError(f"{error} The run stopped {so_far()}") from error.__cause__


def execute_run(
    run: Watched, scheduler: Any, progress: bool | None, checkpoint: "Checkpoint | None"
) -> None:
    execute([run], scheduler, progress, run.status, checkpoint, lambda: {"": run.state()})
    if run.error is not None:
        raise run.error
