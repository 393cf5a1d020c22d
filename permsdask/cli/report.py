"""Results on stdout: labelled lines for a person, or one strict JSON object."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import click

from permsdask._version import __version__
from permsdask.cli.cases import Case
from permsdask.cli.messages import warnings_shown
from permsdask.cli.options import MODEL_FLAGS, Options
from permsdask.data.responses import Responses
from permsdask.models.defaults import written
from permsdask.support.remedies import named, shell_line
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.views.text import aligned


def print_json(options: Options, fields: Mapping[str, Any]) -> None:
    """`warnings` holds all that went to stderr, the table's included."""
    common = {"warnings": warnings_shown(), "table": options.get("table"), "version": __version__}
    click.echo(json.dumps(strict({**fields, **common}), allow_nan=False))


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    click.echo("\n".join(aligned(rows)))


def print_result(sections: list[Section], options: Options, case: Case) -> None:
    """Its labelled lines, then what only the command knows: the prior's flags and the file."""
    lines = [line for section in sections for line in section.rows]
    print_columns([*lines, ("prior", prior_line(case)), *table_lines(options, case.data)])


def case_fields(case: Case) -> dict[str, Any]:
    prior = case.prior
    name = {"draws" if case.is_stored else "model": prior.model}
    described = name | {"log_level": False} | prior.flags | {"defaults": prior.defaults}
    return {"prior": described, "columns": case.data.columns}


def prior_line(case: Case) -> str:
    """As flags that give the same prior again."""
    prior = case.prior
    words = [prior.model]
    defaults = ", ".join(map(named, prior.defaults))
    for name in filter(prior.flags.__contains__, MODEL_FLAGS):
        if isinstance(value := prior.flags[name], bool):
            words.append(named(name if value else f"no_{name}"))
        else:
            words += [named(name), written(value)]
    line = shell_line(words)
    if case.is_stored:
        line = f"that of the draws in {line}"
    if defaults:
        line += f"  (by default: {defaults})"
    return line


def table_lines(options: Options, data: Responses) -> list[tuple[str, str]]:
    rows = f" in {len(data.trials):,} rows" if data.is_grouped else ""
    chosen = f", where {' and '.join(options['where'])}" if "where" in options else ""
    counts = f"{data.n:,} trials{rows}, {data.successes.sum():,} successes"
    columns = "; ".join(f"{role} = {name}" for role, name in (data.columns or {}).items())
    if data.unused_counts:
        columns += f"; not used, though they may be counts: {', '.join(data.unused_counts)}"
    return [("table", f"{options['table']}{chosen}: {counts}"), ("columns", columns)]
