"""What `permsdask fit` does."""

import shlex
from pathlib import Path
from typing import Any

import click

import permsdask
from permsdask.checks.doubts import warn_of
from permsdask.cli import report, table_flags
from permsdask.cli.cases import cases_for
from permsdask.cli.messages import note, stdout_kept_clean, warnings_shown
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture, scheduler_for, writable
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.support.warning import warn

_PASSED_ON = ("chance", "log_level", "samples", "seed", "target_se", "checkpoint", "progress")


def fit(options: Options, typed: list[str]) -> None:
    percentages, interval = options.get("ed", [50.0]), options.get("interval", 0.9)
    asked = [p / 100 for p in percentages], interval, options.get("reference")
    with stdout_kept_clean():
        picture = Picture(options["plot"]) if "plot" in options else None
        page = _page_path(options["report"]) if "report" in options else None
        data = permsdask.read_table(options["table"], **table_flags.keywords(options))
        if "reference" in options:
            Assay.of(data, None).group_number(options["reference"])
        if any(p < 1 for p in percentages):
            warn("--ed takes percentages: 50 is the ED50, and 0.5 the ED0.5.", UserWarning)
        keywords = {name: options[name] for name in _PASSED_ON if name in options}
        extra = _own_models(options, data)
        with scheduler_for(options) as scheduler:
            result = permsdask.fit(data, extra=extra, scheduler=scheduler, **keywords)
        warn_of(result.extrapolations(asked[0]))
    if "json" in options:
        report.print_json(options, result.to_dict(*asked))
    else:
        click.echo(result.text(*asked) + "\n")
        report.print_columns(report.table_lines(options, data))
    if picture:
        from permsdask.views.plot_fit import fill

        fill(picture.figure, result, interval)
        picture.save()
    if page:
        from permsdask.views import report as html

        seed = ["--seed", str(result.seed)] * ("seed" not in options)
        command = shlex.join(["permsdask", "fit", *seed, *typed])
        source, warnings = Path(options["table"]).name, warnings_shown()
        html.write(
            page, html.page(result, *asked, source=source, command=command, warnings=warnings)
        )
        note(f"Saved {page}")


def _page_path(name: str) -> Path:
    if not name.lower().endswith((".html", ".htm")):
        raise ValueError(f"--report {name} must end in .html.")
    return writable("--report", name)


def _own_models(options: Options, data: Responses) -> dict[str, Any]:
    """They see the table's own levels, whatever the scale of the curves."""
    given = {name: value for name, value in options.items() if name != "log_level"}
    cases = cases_for(given, list(options.get("model", ())), [])
    for case in cases:
        if case.data.identity() != data.identity():
            raise ValueError(
                f"{case.name!r} would read the table in another way than fit does. Leave "
                "--log-level out of its quotes, and take logs within a model of your own."
            )
    return {case.name: case.source for case in cases}
