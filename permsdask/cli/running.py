"""What the subcommands share in running an analysis."""

import contextlib
from collections.abc import Iterator

import permsdask
from permsdask.cli.cases import Case
from permsdask.cli.messages import note
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture, scheduler_for
from permsdask.results.evidence import Evidence
from permsdask.support.warning import warn

_RUN_FLAGS = ("samples", "seed", "target_se", "checkpoint", "progress", "width", "max_time")


@contextlib.contextmanager
def keywords(options: Options) -> Iterator[Options]:
    """Those of the run, with its cluster open."""
    with scheduler_for(options) as scheduler:
        yield {k: options[k] for k in _RUN_FLAGS if k in options} | {"scheduler": scheduler}


def prepare(options: Options, cases: list[Case]) -> Picture | None:
    if "seed" in options and all(case.is_stored for case in cases):
        warn("--seed has no effect on stored draws.", UserWarning)
    return Picture(options["plot"]) if "plot" in options else None


def as_shares(percentages: list[float]) -> list[float]:
    """What --ed asks for."""
    if max(percentages, default=1) < 1:
        warn("--ed takes percentages: 50 is the ED50, and 0.5 the ED0.5.", UserWarning)
    return [round(each / 100, 15) for each in percentages]


def evidence(case: Case, options: Options, adapt: bool, keywords: Options) -> Evidence:
    def announce(first: Evidence) -> None:
        note(
            f"{case.name}: {first.samples:,} prior draws are too few for these data, so the run "
            "goes on with --adapt. --no-adapt would stop here."
        )

    if options.keys() & {"samples", "target_se", "adapt", "width", "max_time"}:
        return permsdask.estimate(case.source, case.data, adapt=adapt, **keywords)
    return permsdask.estimate_or_adapt(case.source, case.data, on_adapt=announce, **keywords)
