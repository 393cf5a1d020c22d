"""What `permsdask estimate` does."""

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import one_case
from permsdask.cli.messages import note, stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture
from permsdask.results.evidence import Evidence
from permsdask.support.warning import warn


def estimate(options: Options) -> None:
    with stdout_kept_clean():
        case = one_case(options, "estimate")
        picture = running.prepare(options, [case])
        with running.keywords(options) as keywords:
            result = running.evidence(case, options, options.get("adapt", False), keywords)
        interval = options.get("interval", 0.9)
        fields = result.to_dict(interval) if "json" in options else {}
        how = {name: name in options for name in ("absolute", "one_sided")}
        is_listed = "ed" in options or any(how.values())
        asked = options.get("ed", [50.0] if is_listed or "json" not in options else [])
        found = (result.posterior.named_dose(p, interval, **how) for p in running.as_shares(asked))
        doses = list(filter(None, found))
        if "ed" in options and not doses:
            remedy = "" if "adapt" in options or case.is_stored else " A simulator needs --adapt."
            warn(f"--ed has no effect: this result gives no effective doses.{remedy}", UserWarning)

    if "json" in options:
        fields |= {"effective_doses": doses} if is_listed else {}
        report.print_json(options, fields | report.case_fields(case))
    else:
        report.print_result(result.sections(doses), options, case)
    if picture:
        with stdout_kept_clean():
            _draw_estimate(result, picture)
        picture.save()


def _draw_estimate(result: Evidence, picture: Picture) -> None:
    curve = result.posterior.curve
    is_logged = curve is not None and curve.axis(result.data).is_logged
    try:
        permsdask.plots.curve(result, picture.axes, log_level=is_logged)
    except ValueError:
        note("There is no curve to draw, so the plot shows how the estimate converged.")
        picture.axes.clear()
        permsdask.plots.convergence(result, picture.axes)
