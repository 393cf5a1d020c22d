"""The flags and help of `permsdask fit`."""

from typing import Any

import click

from permsdask.cli import options
from permsdask.cli.options import option, switch
from permsdask.cli.table_flags import COLUMNS, FOR_FIT, READING

_ABOUT = """Effective doses and potencies from a dose-response table.

Probit, logit and cloglog curves, with and without a background and a lapse, are weighed by their
evidence and averaged. Level 0 is a control. The priors are printed with the result.

\b
Examples:
  permsdask fit assay.csv --ed 50,90 --plot assay.png
  permsdask fit strains.xlsx --by strain --reference lab --interval 0.95 --report strains.html
  permsdask fit detection.csv --chance 0.5
  permsdask fit assay.csv --model mine.py:simulate
"""
_OWN = [
    option("--reference", "GROUP", str, "The group that potencies refer to; the first by default."),
    *options.DOSES,
    option("--chance", "P", options.number, "A known floor, as 0.5 for two alternatives."),
    switch("--log-level/--no-log-level", "Use the log of the level, unless signed or a log."),
    option(
        "--model", "FILE.py:NAME", str, "Your own model, as a further candidate.", multiple=True
    ),
    option("--report", "FILE.html", str, "Write everything to one self-contained page."),
]
_SAMPLES = option("--samples", "N", options.count, "The most draws for any one candidate.")


class _Remembering(click.Command):
    """A report shows the command as it was typed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[__name__] = list(args)
        return super().parse_args(ctx, args)


def _run(**values: Any) -> None:
    from permsdask.cli.messages import plain_messages

    typed = click.get_current_context().meta[__name__]
    with plain_messages():
        options.subcommand("fit")(options.given(values), typed)


_RUNNING = [_SAMPLES if flag.name == "samples" else flag for flag in options.RUNNING]
_FLAGS = [
    click.Argument(["table"]),
    *_OWN,
    *options.ANALYSING,
    *_RUNNING,
    *COLUMNS,
    *FOR_FIT,
    *READING,
]
FIT = _Remembering("fit", None, _run, _FLAGS, help=_ABOUT)
