"""What the subcommands share in running an analysis."""

import permsdask
from permsdask.cli.cases import Case
from permsdask.cli.messages import note
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture
from permsdask.results.evidence import Evidence
from permsdask.support.warning import warn

_RUN_FLAGS = ("samples", "seed", "target_se", "checkpoint", "progress")


def keywords(options: Options) -> Options:
    return {name: options[name] for name in _RUN_FLAGS if name in options}


def prepare(options: Options, cases: list[Case]) -> Picture | None:
    if "seed" in options and all(case.is_stored for case in cases):
        warn("--seed has no effect on stored draws.", UserWarning)
    return Picture(options["plot"]) if "plot" in options else None


def evidence(case: Case, options: Options, adapt: bool, keywords: Options) -> Evidence:
    def announce(first: Evidence) -> None:
        note(
            f"{case.name}: {first.samples:,} prior draws are too few for these data, so the run "
            "goes on with --adapt. --no-adapt would stop here."
        )

    if options.keys() & {"samples", "target_se", "adapt"}:
        return permsdask.estimate(case.source, case.data, adapt=adapt, **keywords)
    return permsdask.estimate_or_adapt(case.source, case.data, on_adapt=announce, **keywords)
