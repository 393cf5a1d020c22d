"""Results on stdout: labelled lines for a person, or one strict JSON object."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import click

from permsdask._version import __version__
from permsdask.cli.cases import Case
from permsdask.cli.messages import warnings_shown
from permsdask.cli.options import MODEL_FLAGS, Options, flag
from permsdask.data.responses import Responses
from permsdask.models.defaults import written
from permsdask.results.evidence import Evidence
from permsdask.support.plain_text import aligned
from permsdask.support.strict_json import strict

_OFTEN_OUTSIDE = 0.05
_METHODS = {"prior": "prior draws", "importance": "importance sampling"}


def print_json(options: Options, fields: Mapping[str, Any]) -> None:
    """`warnings` holds all that went to stderr, the table's included."""
    common = {"warnings": warnings_shown(), "table": options["table"], "version": __version__}
    click.echo(json.dumps(strict({**fields, **common}), allow_nan=False))


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    click.echo("\n".join(aligned(rows)))


def case_fields(case: Case) -> dict[str, Any]:
    prior = case.prior
    name = {"draws" if case.is_stored else "model": prior.model}
    described = name | {"log_level": False} | prior.flags | {"defaults": prior.defaults}
    return {"prior": described, "columns": case.data.columns}


def prior_line(case: Case) -> str:
    """As flags that give the same prior again."""
    prior = case.prior
    words, defaults = [prior.model], ", ".join(map(flag, prior.defaults))
    for name in filter(prior.flags.__contains__, MODEL_FLAGS):
        if isinstance(value := prior.flags[name], bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), written(value)]
    stored = "that of the draws in " * case.is_stored
    return f"{stored}{shlex.join(words)}" + f"  (by default: {defaults})" * bool(defaults)


def table_lines(options: Options, data: Responses) -> list[tuple[str, str]]:
    unit = "groups" if data.strata is None else "rows"
    groups = f" in {len(data.trials):,} {unit}" * data.is_grouped
    chosen = f", where {' and '.join(options.get('where', ()))}" * ("where" in options)
    counts = f"{data.n:,} trials{groups}, {data.successes.sum():,} successes"
    columns = "; ".join(f"{role} = {name}" for role, name in (data.columns or {}).items())
    return [("table", f"{options['table']}{chosen}: {counts}"), ("columns", columns)]


def verdict(reliable: bool) -> str:
    return "yes" if reliable else "NO: see the warnings"


def sampling_lines(result: Evidence) -> list[tuple[str, str]]:
    if result.method == "exact":
        return [("method", "exact, with no sampling; the seed fixes the posterior's draws")]
    weights = "permutation counts" if result.counted else "the closed form, not counted"
    return [
        ("method", f"{_METHODS.get(result.method, result.method)}, weighed by {weights}"),
        ("ESS", f"{result.ess:,.0f}  (Pareto k {result.pareto_k:z.2f})"),
        ("draws", f"{result.samples:,}  ({result.nonzero:,} non-zero)"),
    ]


def dose_line(dose: Mapping[str, Any]) -> str:
    median, lower, upper = (dose[name] for name in ("median", "lower", "upper"))
    # Enough digits to tell the interval's ends apart, as for levels near 1.77 or 2020.
    width, digits = upper - lower, 4
    if 0 < width < math.inf and median and math.isfinite(median):
        digits = min(max(digits, 2 + math.ceil(math.log10(abs(median) / width))), 15)
    text = f"{median:.{digits}g}  ({100 * dose['interval']:g}% interval "
    text += f"{lower:.{digits}g} to {upper:.{digits}g})"
    if dose["column"] is not None:
        text += f" in the units of {dose['column']}"
    if dose["outside"] >= _OFTEN_OUTSIDE:
        text += f"; beyond the tested levels with probability {dose['outside']:.2f}"
    return text
