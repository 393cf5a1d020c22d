"""The flags that several subcommands share."""

import gc
import importlib
import math
import shlex
import sys
from collections.abc import Callable
from typing import Any

import click

from permsdask.support.collector import collector_paused

Options = dict[str, Any]
"""The flags that were given, by their Python names."""


def given(values: Options) -> Options:
    return {name: value for name, value in values.items() if value is not None and value != ()}


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number.")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError(f"{text} is not above 0.")
    return value


def count(text: str) -> int:
    if not (value := positive(text)).is_integer():
        raise ValueError(f"{text} is not a whole number.")
    return int(value)


def percentage(text: str) -> float:
    if not 0 < (value := number(text)) < 100:
        raise ValueError(f"{text} is not a percentage between 0 and 100, such as 90.")
    return value


def share(text: str) -> float:
    if not 0 < (value := number(text)) < 1:
        raise ValueError(f"{text} is not a probability between 0 and 1, such as 0.95.")
    return value


def list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [kind(part.strip()) for part in text.split(",")]

    return values


def option(names: str, metavar: str, kind: Any, about: str, **more: Any) -> click.Option:
    return click.Option([names], metavar=metavar, type=kind, help=about, **more)


def switch(names: str, about: str) -> click.Option:
    """None when absent, so that a flag that does not apply can be told from its default."""
    return click.Option([names], is_flag=True, default=None, help=about)


MODEL = option("--model", "NAME", str, "A model from the list below, or your own as file.py:name.")
DRAWS = option(
    "--draws", "PATH", str, "Stored draws, as Zarr or .npy. Repeat it to pool them.", multiple=True
)
SAVE = option("--save", "FOLDER", str, "Save the result there, as for permsdask combine.")
WIDTH = option("--width", "M", count, "The values in a draw, if more than the trials.")
JSON = switch("--json", "Print one JSON object.")

# Each model of a comparison can have its own.
PER_MODEL = [
    switch("--log-level", "Put the prior on the natural log of the level."),
    option("--covariates", "A,B", list_of(str), "Columns to regress on, or log(A).", multiple=True),
    option("--alpha", "X", positive, "dirichlet: the concentration."),
    option("--base", "DIST", str, "dirichlet, fixed: a SciPy distribution, as norm:0,1."),
    option("--beta", "A,B", list_of(positive), "rate: the shapes of its Beta prior."),
    option("--lower", "X", number, "pyramid: the lower bound."),
    option("--upper", "X", number, "pyramid: the upper bound."),
    option("--c", "X", positive, "pyramid: the concentration."),
    option("--depth", "N", count, "pyramid: the number of halvings."),
    option("--prior-mean", "X,X", list_of(number), "Regression: one, or one per coefficient."),
    option("--prior-sd", "X,X", list_of(positive), "Regression: likewise, intercept first."),
    switch(
        "--standardize/--no-standardize",
        "Regression: scale the covariates to mean 0 and sd 1. On unless --prior-sd is given.",
    ),
    switch("--intercept/--no-intercept", "Regression: with an intercept, by default."),
    option("--link", "NAME", click.Choice(["logit", "probit", "cloglog"]), "gp: the link."),
    option("--amplitude", "X", positive, "gp: the sd of the process."),
    option("--length-scale", "X,X", list_of(positive), "gp: one, or one per covariate."),
    option("--family", "NAME", str, "parametric: the curve's shape, as norm or logistic."),
    option("--location", "DIST", str, "parametric: the prior of the curve's location."),
    option("--scale", "DIST", str, "parametric: the prior of the curve's scale."),
]
MODEL_FLAGS = [str(parameter.name) for parameter in PER_MODEL]

RUNNING = [
    option("--samples", "N", count, "The number of draws, as 1e6. The default is 100,000."),
    option("--seed", "N", click.IntRange(0), "Fixes every digit of the result."),
    option("--workers", "N", click.IntRange(1), "Start a local cluster, with a dashboard."),
    option("--scheduler", "ADDRESS", str, "Use a Dask cluster that is running."),
    switch("--progress/--no-progress", "By default, shown on long runs in a terminal."),
    JSON,
]

ANALYSING = [
    option("--target-se", "X", positive, "Go on until this precise; --samples is then the cap."),
    option("--checkpoint", "FOLDER", str, "Save progress there; the same command resumes."),
    option("--plot", "FILE", str, "Save a picture, as png, svg or pdf."),
]

ADAPT = switch(
    "--adapt/--no-adapt",
    "Sample where the data are, or sum exactly. With none of this, --samples and --target-se, "
    "that follows if prior draws are unreliable.",
)
ESTIMATING = [
    WIDTH,
    option("--max-time", "SECONDS", positive, "Stop after about so long, with the result so far."),
]
DOSES = [
    option("--ed", "P,P", list_of(percentage), "Effective doses, as 50,90. The default is 50."),
    option("--interval", "P", share, "The probability in each dose's interval: 0.9."),
    switch("--absolute", "--ed gives rates of success, not shares from background to ceiling."),
    switch("--one-sided", "Each end is a one-sided bound, at --interval."),
]
NAME = option("--name", "TEXT", str, "What to call a model in a comparison.")


def parse_model(text: str) -> tuple[str, Options]:
    """Split "dirichlet --alpha 2" into the model's name and its own flags."""
    name, found, flags = text.strip().partition(" --")
    parser = click.Command(name, params=[*PER_MODEL, NAME], add_help_option=False)
    try:
        context = parser.make_context(name, shlex.split(f"--{flags}") if found else [])
    except click.UsageError as error:
        raise ValueError(f"In --model {text!r}: {error.format_message()}") from None
    except ValueError as error:
        raise ValueError(f"In --model {text!r}: {error}.") from None
    return name.strip(), given(context.params)


def subcommand(name: str) -> Callable[..., None]:
    """What it does, loaded only now so that help is instant."""
    # Imports make no garbage. Searching them for it, now and at exit, takes a sixth of a start.
    is_first = f"permsdask.cli.{name}" not in sys.modules
    with collector_paused():
        run: Callable[..., None] = getattr(importlib.import_module(f"permsdask.cli.{name}"), name)
        if is_first:
            gc.freeze()
    return run
