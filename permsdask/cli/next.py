"""What `permsdask next` does."""

from typing import Any

import click

import permsdask
from permsdask.cli import report, table_flags
from permsdask.cli.cases import model_and_flags
from permsdask.cli.messages import stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.cli.own_model import is_own, load_own
from permsdask.cli.resources import Picture
from permsdask.support.warning import warn

_PASSED_ON = ("log_level", "chance", "step", "limits", "seed")


def next(options: Options) -> None:
    with stdout_kept_clean():
        picture = Picture(options["plot"]) if "plot" in options else None
        data = None
        if "table" in options:
            reading = table_flags.keywords(options)
            data = permsdask.read_table(options["table"], purpose="next_level", **reading)
        keywords = {name: options[name] for name in _PASSED_ON if name in options}
        if "ed" in options:
            keywords["p"] = [round(p / 100, 14) for p in options["ed"]]
            if any(0.5 <= p < 1 for p in options["ed"]):
                warn("--ed takes percentages: 50 is the ED50, and 0.5 the ED0.5.", UserWarning)
        low, high = options["range"]
        advice = permsdask.next_level(data, low, high, model=_model(options), **keywords)

    if "json" in options:
        report.print_json({"table": None} | options, advice.to_dict())
    else:
        click.echo(advice)
        if data is not None:
            click.echo()
            report.print_columns(report.table_lines(options, data))
    if picture:
        permsdask.plots.shots(advice, picture.axes)
        picture.save()


def _model(options: Options) -> Any:
    """A built-in model's default prior follows the guess, and not the levels tested."""
    if "model" not in options:
        return None
    name, flags = model_and_flags(options["model"])
    flags.pop("name", None)
    if "log_level" in flags:
        raise ValueError(
            "A model sees the levels as the apparatus sets them. For curves in the log of the "
            "level, leave --model out and give --log-level."
        )
    if is_own(name):
        return load_own(name)
    return permsdask.models.default(name, permsdask.Responses(options["range"], [0, 1]), **flags)
