"""The flags and help of `permsdask next`."""

from typing import Any

import click

from permsdask.cli import options
from permsdask.cli.options import list_of, number, option, switch
from permsdask.cli.table_flags import COLUMNS, READING

_ABOUT = """The level to test next in a sensitivity test.

TABLE holds the shots so far, with a level and a response in each row. Leave it out before the
first shot. Nothing else is remembered, so add each shot to the table and run the same command.

\b
Examples:
  permsdask next --range 0 100 --ed 99.9 --step 0.5
  permsdask next shots.csv --range 0 100 --ed 99.9 --step 0.5 --limits 0 150 --plot shots.png
  permsdask next trials.csv --range 0.01 1 --log-level --chance 0.5
"""
_OWN = [
    option("--range", "LOW HIGH", number, "Your guess of the median.", nargs=2, required=True),
    option("--ed", "P,P", list_of(options.percentage), "The rates of response wanted, as 50,99.9."),
    option("--step", "X", options.positive, "Levels are multiples of this."),
    option("--limits", "A B", number, "The lowest and highest level that can be set.", nargs=2),
    switch("--log-level", "Use curves in the log of the level."),
    option("--chance", "P", number, "A known floor, as 0.5 for two alternatives."),
    option("--model", "NAME", str, "A model as for estimate, or your own as FILE.py:NAME."),
    *(
        flag
        for flag in (*options.RUNNING, *options.ANALYSING)
        if flag.name in ("seed", "json", "plot")
    ),
]
_TABLE = [flag for flag in (*COLUMNS, *READING) if flag.name not in ("by", "keep_order")]


def _run(**values: Any) -> None:
    from permsdask.cli.messages import plain_messages

    with plain_messages():
        options.subcommand("next")(options.given(values))


_FLAGS = [click.Argument(["table"], required=False), *_OWN, *_TABLE]
NEXT = click.Command("next", None, _run, _FLAGS, help=_ABOUT)
