"""What each subcommand does."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

import permsdask
from permsdask.cli import report
from permsdask.cli.cases import Case, cases_for, one_case
from permsdask.cli.messages import note, stdout_kept_clean, warnings_about, with_flags
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture, scheduler_for
from permsdask.models.covariates import CovariateModel
from permsdask.results.evidence import Evidence
from permsdask.support.warning import warn
from permsdask.support.wording import with_error

_RUN_FLAGS = ("samples", "seed", "target_se", "checkpoint", "progress")


def _keywords(options: Options) -> Options:
    return {name: options[name] for name in _RUN_FLAGS if name in options}


def _prepare(options: Options, cases: list[Case]) -> Picture | None:
    if "seed" in options and all(case.is_stored for case in cases):
        warn("--seed has no effect on stored draws.", UserWarning)
    return Picture(options["plot"]) if "plot" in options else None


def _seed_text(seed: int | None) -> str:
    return "none: the draws are stored" if seed is None else str(seed)


def _evidence(case: Case, options: Options, adapt: bool, keywords: Options) -> Evidence:
    def announce(first: Evidence) -> None:
        note(
            f"{case.name}: {first.samples:,} prior draws are too few for these data, so the run "
            "goes on with --adapt. --no-adapt would stop here."
        )

    if options.keys() & {"samples", "target_se", "adapt"}:
        return permsdask.estimate(case.source, case.data, adapt=adapt, **keywords)
    return permsdask.estimate_or_adapt(case.source, case.data, on_adapt=announce, **keywords)


def estimate(options: Options) -> None:
    with stdout_kept_clean():
        case = one_case(options)
        picture = _prepare(options, [case])
        with scheduler_for(options) as scheduler:
            keywords = _keywords(options) | {"scheduler": scheduler}
            result = _evidence(case, options, options.get("adapt", False), keywords)
        interval = options.get("interval", 0.9)
        fields = result.to_dict(interval) if "json" in options else {}
        asked = options.get("ed", [] if "json" in options else [50.0])
        doses = [d for p in asked if (d := result.posterior.named_dose(p / 100, interval))]
        if "ed" in options and not doses:
            warn("--ed has no effect: this result gives no effective doses.", UserWarning)
        if any(p < 1 for p in asked):
            warn("--ed takes percentages: 50 is the ED50, and 0.5 the ED0.5.", UserWarning)

    if "json" in options:
        fields |= {"effective_doses": doses} if "ed" in options else {}
        report.print_json(options, fields | report.case_fields(case))
    else:
        lines = [("log ML", result.log_ml_text())]
        lines += [(f"ED{100 * dose['p']:g}", report.dose_line(dose)) for dose in doses]
        if coefficients := result.posterior.coefficients():
            texts = (f"{k} {v['mean']:.3g} (sd {v['sd']:.2g})" for k, v in coefficients.items())
            lines.append(("coefficients", "; ".join(texts)))
        lines += [
            ("reliable", report.verdict(result.reliable)),
            *report.sampling_lines(result),
            ("seed", _seed_text(result.seed)),
            ("prior", report.prior_line(case)),
        ]
        report.print_columns(lines + report.table_lines(options, case.data))
    if picture:
        with stdout_kept_clean():
            _draw_estimate(result, picture)
        picture.save()


def _draw_estimate(result: Evidence, picture: Picture) -> None:
    curve = result.posterior.curve
    column, is_logged = curve.axis(result.data) if curve else (None, False)
    try:
        permsdask.plots.curve(result, picture.axes, log_level=is_logged)
    except ValueError:
        note("There is no curve to draw, so the plot shows how the estimate converged.")
        picture.axes.clear()
        permsdask.plots.convergence(result, picture.axes)
    else:
        if column is not None:
            picture.axes.set_xlabel(column, parse_math=False)


def compare(options: Options) -> None:
    with stdout_kept_clean():
        cases = _comparable_cases(options)
        picture = _prepare(options, cases)
        with scheduler_for(options) as scheduler:
            results = _estimate_each(cases, options, scheduler)
    odds = options.get("model_odds", [1.0] * len(cases))
    table = permsdask.compare(results, odds)
    seed = results[cases[0].name].seed

    if "json" in options:
        models = [
            {"name": case.name, "prior_probability": weight / sum(odds)}
            | result.fields()
            | {"warnings": [with_flags(text) for text in result.warnings]}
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
    models, stores = list(options.get("model", ())), list(options.get("draws", ()))
    count = len(models) + len(stores)
    if count < 2:
        raise ValueError("Give at least two models, as in --model dirichlet --model logit.")
    if len(options.get("model_odds", range(count))) != count:
        raise ValueError(f"--model-odds needs {count} numbers, one for each model.")
    first, *others = cases = cases_for(options, models, stores)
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


def _estimate_each(cases: list[Case], options: Options, scheduler: Any) -> dict[str, Evidence]:
    """Seeds count up from the first model's, which may be fresh or come from its checkpoint."""
    results, keywords = {}, _keywords(options) | {"scheduler": scheduler}
    for index, case in enumerate(cases, 1):
        if "checkpoint" in options:
            keywords["checkpoint"] = Path(options["checkpoint"]) / f"model-{index}"
        if options.get("progress", sys.stderr.isatty()):
            note(f"Model {index} of {len(cases)}: {case.name}")
        adapt = options.get("adapt", False) and not case.is_stored
        with warnings_about(case.name):
            results[case.name] = result = _evidence(case, options, adapt, keywords)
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
        method = result.method + ", counted" * result.counted
        verdict, seed = "yes" if result.reliable else "NO", str(result.seed).replace("None", "-")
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


def changepoint(options: Options) -> None:
    with stdout_kept_clean():
        case = one_case(options)
        if case.data.is_grouped:
            raise ValueError(
                f"{options['table']} holds counts, which have lost the order of the trials. "
                "changepoint needs a row per trial, with a level and a --response."
            )
        if isinstance(case.source, CovariateModel) or case.data.t is None:
            raise ValueError(
                "changepoint needs levels, and a model of the curve over them: dirichlet, "
                "pyramid, parametric or your own."
            )
        picture = _prepare(options, [case])
        margin, prior = options.get("margin", 5), options.get("change_prior", 0.5)
        with scheduler_for(options) as scheduler:
            result = permsdask.changepoint(
                case.source, case.data, margin, prior, scheduler=scheduler, **_keywords(options)
            )

    if "json" in options:
        settings = {"margin": margin, "change_prior": prior}
        report.print_json(options, result.to_dict() | settings | report.case_fields(case))
    else:
        when = "none: no draw fits"
        if result.mode is not None:
            when = f"after trial {result.mode}  (probability {result.probability.max():.3f})"
        lines = [
            ("Bayes factor", f"{result.bayes_factor:.4g} for one change against none"),
            ("log BF", with_error(result.log_bf, result.log_bf_se)),
            ("P(change)", f"{result.change_probability:.3f}  (prior {prior:g})"),
            ("likeliest", when),
            ("candidates", f"after trial {result.tau[0]} to {result.tau[-1]}"),
            ("reliable", report.verdict(result.reliable)),
            ("draws", f"{result.samples:,}"),
            ("seed", _seed_text(result.seed)),
            ("prior", report.prior_line(case)),
        ]
        report.print_columns(lines + report.table_lines(options, case.data))
    if picture:
        permsdask.plots.changepoint(result, picture.axes)
        picture.save()


def simulate(options: Options) -> None:
    if "model" not in options:
        raise ValueError("Give the model to simulate from, as in --model dirichlet.")
    path, overwrite = options["store"], "overwrite" in options
    with stdout_kept_clean():
        case = one_case(options)
        with scheduler_for(options) as scheduler:
            store = permsdask.save_draws(
                case.source, case.data, path, overwrite, scheduler=scheduler, **_keywords(options)
            )
    (samples, n), seed = store["x"].shape, store.attrs["seed"]
    if "json" in options:
        fields = {"path": path, "samples": samples, "n": n, "seed": seed}
        report.print_json(options, fields | report.case_fields(case))
    else:
        lines = [
            ("saved", f"{samples:,} draws of {n:,} values in {path}"),
            ("seed", str(seed)),
            ("prior", report.prior_line(case)),
        ]
        report.print_columns(lines + report.table_lines(options, case.data))
