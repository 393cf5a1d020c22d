"""What `permsdask changepoint` does."""

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import one_case
from permsdask.cli.messages import stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.models.covariates import CovariateModel


def changepoint(options: Options) -> None:
    with stdout_kept_clean():
        case = one_case(options, "changepoint")
        if isinstance(case.source, CovariateModel) or case.data.t is None:
            raise ValueError(
                "changepoint needs levels, and a model of the curve over them: dirichlet, "
                "pyramid, parametric or your own."
            )
        picture = running.prepare(options, [case])
        margin = options.get("margin", 5)
        prior = options.get("change_prior", 0.5)
        with running.keywords(options) as keywords:
            keywords |= {"adapt": options.get("adapt", False)}
            result = permsdask.changepoint(case.source, case.data, margin, prior, **keywords)

    if "json" in options:
        settings = {"margin": margin, "change_prior": prior}
        report.print_json(options, result.to_dict() | settings | report.case_fields(case))
    else:
        report.print_result(result.sections(prior), options, case)
    if picture:
        permsdask.plots.changepoint(result, picture.axes)
        picture.save()
