"""The subcommands and their help."""

from collections.abc import Callable
from typing import Any

import click

from permsdask._version import __version__
from permsdask.cli import options
from permsdask.cli.fit_flags import FIT
from permsdask.cli.next_flags import NEXT
from permsdask.cli.options import ADAPT, ANALYSING, ESTIMATING, PER_MODEL, RUNNING
from permsdask.cli.table_flags import COLUMNS, READING

_MODELS = """\b
Models:
  dirichlet   any rising curve: a Dirichlet process     --alpha --base
  pyramid     any continuous rising curve               --lower --upper --c --depth
  fixed       one known curve                           --base
  rate        one chance of success, with no level      --beta
  parametric  a curve of unknown location and scale     --family --location --scale
  logit, probit, cloglog   regression                   --prior-mean --prior-sd
  gp          a Gaussian process                        --amplitude --length-scale
  FILE.py:NAME   your own function (rng, size, n)

A prior that you leave out is chosen from the levels or covariates, never from the responses,
and is printed with the result. Columns with usual names are found without flags.
"""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="permsdask")
def main() -> None:
    """Bayesian evidence for a table of binary responses, by permutation counting.

    \b
    Examples:
      permsdask fit assay.csv --by strain --plot assay.png
      permsdask next shots.csv --range 0 100 --ed 99
      permsdask estimate assay.csv --model dirichlet --plot assay.png
      permsdask compare assay.xlsx --model dirichlet --model logit --log-level
      permsdask changepoint trials.csv --model pyramid --lower -2 --upper 2
      permsdask simulate assay.csv draws.zarr --model dirichlet --samples 1e6
    """


def _runner(name: str) -> Callable[..., None]:
    def run(**values: Any) -> None:
        from permsdask.cli.messages import plain_messages

        with plain_messages():
            options.subcommand(name)(options.given(values))

    return run


def _subcommand(name: str, about: str, *params: click.Parameter) -> None:
    everything = [click.Argument(["table"]), *params, *RUNNING, *COLUMNS, *PER_MODEL, *READING]
    main.add_command(
        click.Command(name, None, _runner(name), everything, help=about, epilog=_MODELS)
    )


main.add_command(FIT)
main.add_command(NEXT)

_subcommand(
    "estimate",
    """Estimate the log marginal likelihood of one model, and the ED50.

    \b
    Examples:
      permsdask estimate assay.csv --model dirichlet --alpha 2 --base norm:6,5 --seed 1
      permsdask estimate assay.csv --model probit --log-level --ed 50,90 --plot assay.png
      permsdask estimate assay.csv --model mine.py:simulate --target-se 0.01 --workers 4
      permsdask estimate assay.csv --draws draws.zarr --json
    """,
    options.MODEL,
    options.DRAWS,
    *options.DOSES,
    ADAPT,
    options.SAVE,
    *ESTIMATING,
    *ANALYSING,
)

_subcommand(
    "compare",
    """Compare models by their Bayes factors and posterior probabilities.

    A prior flag applies to every model that has it. To give one model its own flags, or a
    --name, put them in quotes with it.

    \b
    Examples:
      permsdask compare assay.csv --model dirichlet --model logit --model probit --seed 1
      permsdask compare assay.csv --model "dirichlet --alpha 1" --model "dirichlet --alpha 10"
      permsdask compare assay.csv --model logit --model "logit --log-level --name log-dose"
    """,
    options.option("--model", "NAME", str, "A model to compare; repeat it.", multiple=True),
    options.option("--draws", "PATH", str, "Stored draws to compare.", multiple=True),
    options.option(
        "--model-odds",
        "X,X",
        options.list_of(options.positive),
        "Prior odds of the models, then of the stored draws. Equal by default.",
    ),
    ADAPT,
    *ANALYSING,
)

_subcommand(
    "changepoint",
    """Ask whether, and when, the curve changed during a sequence of trials.

    The table has a row per trial, or per lot with its counts, in order of time. With no level it
    needs no --model, and the change is in the rate of success.

    \b
    Examples:
      permsdask changepoint trials.csv --model pyramid --lower -2 --upper 2 --plot change.png
      permsdask changepoint lots.csv --most 4 --margin 2
    """,
    options.MODEL,
    options.DRAWS,
    options.option("--most", "K", click.IntRange(1), "Weigh 0 to K changes, up to 10."),
    options.option("--margin", "N", click.IntRange(1), "The fewest rows in a segment: 5."),
    options.option(
        "--change-prior",
        "P",
        click.FloatRange(0, 1, min_open=True, max_open=True),
        "The prior probability of any change: 0.5.",
    ),
    options.switch("--adapt/--no-adapt", "Sample where the data are, as an obvious change needs."),
    options.option("--max-time", "SECONDS", options.positive, "With --most: stop after so long."),
    *ANALYSING,
)

_subcommand(
    "simulate",
    """Write a model's draws to a Zarr store, for --draws.

    \b
    Examples:
      permsdask simulate assay.csv draws.zarr --model dirichlet --samples 1e6 --seed 1
      permsdask simulate assay.csv draws.zarr --model dirichlet --samples 5e6 --extend
    """,
    click.Argument(["store"]),
    options.MODEL,
    options.switch("--overwrite", "Replace an earlier store of draws."),
    options.switch("--extend", "Add to the store, until it has --samples draws in all."),
    options.option(
        "--dtype", "TYPE", click.Choice(["float64", "float32"]), "float32 halves the store."
    ),
    options.WIDTH,
)

main.add_command(
    click.Command(
        "combine",
        callback=_runner("combine"),
        params=[
            click.Argument(["results"], nargs=-1, required=True),
            *options.DOSES,
            options.SAVE,
            options.JSON,
        ],
        help="""Pool results of one model that were made apart, each with its own seed.

        \b
        Examples:
          permsdask estimate assay.csv --model dirichlet --seed 1 --save here.zarr
          permsdask combine here.zarr there.zarr --ed 50,90
        """,
    )
)
