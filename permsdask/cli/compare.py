"""What `permsdask compare` does."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import Case, cases_for
from permsdask.cli.messages import note, stdout_kept_clean, warnings_about
from permsdask.cli.options import Options
from permsdask.results.evidence import Evidence
from permsdask.support.wording import with_error


def compare(options: Options) -> None:
    with stdout_kept_clean():
        cases = _comparable_cases(options)
        picture = running.prepare(options, cases)
        with running.keywords(options) as keywords:
            results = _estimate_each(cases, options, keywords)
    odds = options.get("model_odds", [1.0] * len(cases))
    table = permsdask.compare(results, odds)
    seed = results[cases[0].name].seed

    if "json" in options:
        models = [
            {"name": case.name, "prior_probability": weight / sum(odds)}
            | result.fields()
            | row
            | report.case_fields(case)
            for case, weight, result, row in zip(
                cases, odds, results.values(), table.to_dict("records"), strict=True
            )
        ]
        priors = {model["name"]: model["prior"] for model in models}
        reliable = bool(table["reliable"].all())
        summary = {"models": models, "reliable": reliable, "prior": priors, "seed": seed}
        report.print_json(options, summary)
    else:
        _print_comparison(options, cases, results, table)
    if picture:
        permsdask.plots.comparison(table, picture.axes)
        picture.save()


def _comparable_cases(options: Options) -> list[Case]:
    models, stores = list(options.get("model", ())), [[path] for path in options.get("draws", ())]
    count = len(models) + len(stores)
    if count < 2:
        raise ValueError("Give at least two models, as in --model dirichlet --model logit.")
    if len(options.get("model_odds", range(count))) != count:
        raise ValueError(f"--model-odds needs {count} numbers, one for each model.")
    first, *others = cases = cases_for(options, models, stores, "estimate")
    names = [case.name for case in cases]
    for case in others:
        if names.count(case.name) > 1:
            raise ValueError(f"Two models are called {case.name!r}. Drop one, or give it a --name.")
        mine, theirs = ((c.data.successes, c.data.trials) for c in (case, first))
        if not np.array_equal(mine, theirs):
            raise ValueError(
                f"{first.name!r} and {case.name!r} would use different rows of the table, so "
                "their evidence cannot be compared. If only one has --log-level, leave the "
                "controls out of both with --where."
            )
    return cases


def _estimate_each(cases: list[Case], options: Options, keywords: Options) -> dict[str, Evidence]:
    """Seeds count up from the first model's, which may be fresh or come from its checkpoint."""
    results = {}
    for index, case in enumerate(cases, 1):
        if "checkpoint" in options:
            keywords["checkpoint"] = Path(options["checkpoint"]) / f"model-{index}"
        if options.get("progress", sys.stderr.isatty()):
            note(f"Model {index} of {len(cases)}: {case.name}")
        adapt = options.get("adapt", False) and not case.is_stored
        with warnings_about(case.name):
            results[case.name] = result = running.evidence(case, options, adapt, keywords)
        if result.seed is not None:
            keywords["seed"] = result.seed + 1
    return results


def _print_comparison(
    options: Options, cases: list[Case], results: dict[str, Evidence], table: Any
) -> None:
    rows = [("model", "log ML", "log BF", "probability", "ESS", "method", "reliable", "seed")]
    for (name, result), row in zip(results.items(), table.itertuples(), strict=True):
        log_bf = with_error(row.log_bf, row.log_bf_se) if row.log_bf_se else f"{row.log_bf:.6g}"
        ess = "-" if result.method == "exact" else f"{result.ess:,.0f}"
        method = f"{result.method}, counted" if result.counted else result.method
        verdict = "yes" if result.reliable else "NO"
        seed = "-" if result.seed is None else str(result.seed)
        share = f"{row.probability:.3g}"
        rows.append((name, result.log_ml_text(), log_bf, share, ess, method, verdict, seed))
    report.print_columns(rows)
    click.echo()
    lines = [("prior", f"{case.name}: {report.prior_line(case)}") for case in cases]
    if "model_odds" in options:
        lines.append(("prior odds", " : ".join(f"{odds:g}" for odds in options["model_odds"])))
    lines += dict.fromkeys(
        line for case in cases for line in report.table_lines(options, case.data)
    )
    report.print_columns(lines)
