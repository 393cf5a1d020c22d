"""What `permsdask changepoint` does."""

import click

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import Case, sequence_case
from permsdask.cli.messages import stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.models.covariates import CovariateModel
from permsdask.views.text import as_text


def changepoint(options: Options) -> None:
    with stdout_kept_clean():
        case = sequence_case(options)
        _refuse_misuse(options, case)
        picture = running.prepare(options, [case])
        margin = options.get("margin", 5)
        prior = options.get("change_prior", 0.5)
        given = case.source, case.data
        result: permsdask.Segmentation | permsdask.Changepoint
        with running.keywords(options) as keywords:
            if "most" in options:
                result = permsdask.segment(*given, options["most"], margin, prior, **keywords)
            else:
                adapt = options.get("adapt", case.data.is_grouped and not case.is_stored)
                result = permsdask.changepoint(*given, margin, prior, adapt=adapt, **keywords)

    if "json" in options:
        settings = {"margin": margin, "change_prior": prior}
        report.print_json(options, result.to_dict() | settings | report.case_fields(case))
    elif isinstance(result, permsdask.Segmentation):
        *tables, lines = result.sections()
        click.echo(f"{as_text(tables)}\n")
        report.print_result([lines], options, case)
    else:
        unit = "row" if case.data.is_grouped else "trial"
        report.print_result(result.sections(prior, unit), options, case)
    if picture:
        permsdask.plots.changepoint(result, picture.axes)
        picture.save()


def _refuse_misuse(options: Options, case: Case) -> None:
    if isinstance(case.source, CovariateModel):
        raise ValueError(
            "changepoint needs a model of the curve over the levels: dirichlet, pyramid, "
            "parametric or your own."
        )
    if "most" in options and options.get("adapt") is False:
        raise ValueError("--most always adapts. Leave out --no-adapt.")
    if "max_time" in options and "most" not in options:
        raise ValueError("--max-time needs --most. For one change, give --most 1.")
