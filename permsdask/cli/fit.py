"""What `permsdask fit` does."""

import itertools
from pathlib import Path
from typing import Any

import click

import permsdask
from permsdask.checks.doubts import warn_of
from permsdask.cli import report, running, table_flags
from permsdask.cli.cases import cases_for
from permsdask.cli.messages import note, stdout_kept_clean, warnings_shown
from permsdask.cli.options import Options
from permsdask.cli.own_model import is_own, load_own
from permsdask.cli.resources import Picture, writable
from permsdask.data.links import LINKS, ONE_HIT
from permsdask.data.responses import Responses
from permsdask.lab.assay import no_such_group
from permsdask.lab.fit import records, sections, spreadsheet
from permsdask.lab.fit.dose_result import figure_table
from permsdask.lab.fit.figures import FigureTable
from permsdask.support.remedies import shell_line
from permsdask.support.warning import warn
from permsdask.views.text import as_text

_PASSED_ON = ("chance", "log_level", "lapse", "scatter")


def fit(options: Options, typed: list[str]) -> None:
    how = {name: name in options for name in ("absolute", "one_sided")}
    with stdout_kept_clean():
        files = _Files(options)
        data = _read(options)
        p = running.as_shares(options.get("ed", [50.0]))
        chosen = {name: options[name] for name in _PASSED_ON if name in options}
        if "link" in options:
            chosen["links"] = list(itertools.chain(*options["link"]))
        extra = _own_models(options, data)
        with running.keywords(options) as keywords:
            result = permsdask.fit(data, extra=extra, **chosen, **keywords)
        warn_of(result.extrapolations(p, how["absolute"]))
    table = figure_table(result, p, options.get("interval", 0.9), options.get("reference"), **how)
    try:
        if "json" in options:
            report.print_json(options, records.as_json(table) | _unused_counts(data))
        else:
            click.echo(as_text(sections.everything(table)) + "\n")
            report.print_columns(_table_lines(options, data))
    finally:  # Whoever reads the text may have stopped, as `head` does.
        files.write(table, typed)


def _read(options: Options) -> Any:
    read = permsdask.read_tables if "each" in options else permsdask.read_table
    data: Any = read(options["table"], purpose="fit", **table_flags.keywords(options))
    if "reference" in options:
        tables = data.values() if "each" in options else [data]
        groups = dict.fromkeys(str(g) for t in tables if t.strata is not None for g in t.strata)
        if options["reference"] not in groups:
            raise no_such_group(options["reference"], list(groups))
    return data


def _unused_counts(data: Any) -> dict[str, list[str]]:
    tables = [data] if isinstance(data, Responses) else data.values()
    names = list(dict.fromkeys(name for table in tables for name in table.unused_counts))
    return {"unused_counts": names} if names else {}


def _table_lines(options: Options, data: Any) -> list[tuple[str, str]]:
    if "each" not in options:
        return report.table_lines(options, data)
    first, *_ = tables = list(data.values())
    counts = f"{sum(table.n for table in tables):,} trials in {len(tables):,} assays"
    return [("table", f"{options['table']}: {counts}"), report.table_lines(options, first)[1]]


class _Files:
    """They are tried before the run, so that nothing is computed for one that cannot be written."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._picture = Picture(options["plot"]) if "plot" in options else None
        self._page = self._sheet = None
        if name := options.get("report"):
            if not name.lower().endswith((".html", ".htm")):
                raise ValueError(f"--report {name} must end in .html.")
            self._page = writable("--report", name)
        if name := options.get("spreadsheet"):
            spreadsheet.writer_for(name)
            self._sheet = writable("--table", name)
            source = Path(options["table"]).expanduser()
            if self._sheet.exists() and source.exists() and self._sheet.samefile(source):
                raise ValueError(f"--table {name} would overwrite the data. Name another file.")

    def write(self, table: FigureTable, typed: list[str]) -> None:
        """Nothing is said until all are written, since stderr may be closed too."""
        if self._sheet:
            spreadsheet.write(self._sheet, records.as_rows(table))
        if self._page:
            from permsdask.lab.fit import report as html

            seed = [] if "seed" in self._options else ["--seed", str(table.first_fit.seed)]
            command = shell_line(["permsdask", "fit", *seed, *typed])
            source = Path(self._options["table"]).name
            page = html.page(table, source=source, command=command, warnings=warnings_shown())
            html.write(self._page, page)
        if self._picture:
            from permsdask.lab.fit.panels import fill

            fill(self._picture.figure, table)
            self._picture.save()
        for path in filter(None, (self._sheet, self._page)):
            note(f"Saved {path}")


def _own_models(options: Options, data: Any) -> dict[str, Any]:
    """They see the table's own levels, whatever the scale of the curves."""
    models = [text.strip() for text in options.get("model", ())]
    for name in (*LINKS, ONE_HIT):
        if name in models:
            advice = (
                f"--model adds a candidate of your own. To fit the {name} curve alone, write "
                f"--link {name}, and for the textbook curve add --no-lapse --chance 0."
            )
            # Beside groups, the built-in regression of this name is a candidate like any other.
            if name == ONE_HIT or not isinstance(data, Responses) or data.strata is None:
                raise ValueError(advice)
            warn(advice, UserWarning)
    if "each" in options:
        if not all(map(is_own, models)):
            raise ValueError(
                "A built-in --model takes its prior from one table, so it cannot go with --each. "
                "Give a model of your own, as FILE.py:NAME, or choose one assay with --where."
            )
        return {name: load_own(name) for name in models}
    given = {name: value for name, value in options.items() if name not in ("log_level", "link")}
    cases = cases_for(given, models, [], "fit")
    for case in cases:
        if case.data.identity() != data.identity():
            raise ValueError(
                f"{case.name!r} would read the table in another way than fit does. Leave "
                "--log-level out of its quotes, and take logs within a model of your own."
            )
    return {case.name: case.source for case in cases}
