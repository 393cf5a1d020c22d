"""The flags and help of `permsdask fit`."""

from typing import Any

import click

from permsdask.cli import options
from permsdask.cli.options import option, switch
from permsdask.cli.table_flags import COLUMNS, EACH, FOR_FIT, READING

_ABOUT = """Effective doses and potencies from a dose-response table.

Probit, logit and cloglog curves, with and without a background, a lapse and scatter, are weighed by
their evidence and averaged. Level 0 is a control. The priors are printed with the result.

\b
Examples:
  permsdask fit strains.xlsx --by strain --reference lab --ed 50,99 --table strains-fit.xlsx
  permsdask fit screen.csv --each insecticide --by strain --batch day --report screen.html
  permsdask fit pcr.csv --ed 95 --absolute --plot pcr.png
  permsdask fit shots.csv --ed 99.9 --absolute --one-sided --link probit --no-lapse --chance 0
  permsdask fit task.csv --chance 0.5 --ed 75 --absolute
  permsdask fit assay.csv --model mine.py:simulate
"""
_OWN = [
    option("--reference", "GROUP", str, "The group that potencies refer to; the first by default."),
    *options.DOSES,
    option("--chance", "P", options.number, "A known floor: 0.5 for two alternatives, 0 for none."),
    option(
        "--link",
        "NAME,NAME",
        options.list_of(str),
        "Only these curves, of probit, logit, cloglog and one-hit.",
        multiple=True,
    ),
    switch("--lapse/--no-lapse", "Insist on, or rule out, a ceiling below 1."),
    switch("--scatter/--no-scatter", "Likewise, more scatter than binomial counts have."),
    switch("--log-level/--no-log-level", "Use the log of the level, unless signed or a log."),
    option(
        "--model", "FILE.py:NAME", str, "Your own model, as a further candidate.", multiple=True
    ),
    option("--report", "FILE.html", str, "Write everything to one self-contained page."),
    click.Option(
        ["--table", "spreadsheet"], metavar="FILE", help="Write a row per group, as csv or xlsx."
    ),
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
    EACH,
    *READING,
]
FIT = _Remembering("fit", None, _run, _FLAGS, help=_ABOUT)
