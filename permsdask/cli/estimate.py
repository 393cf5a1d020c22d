"""What `permsdask estimate` does."""

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import one_case
from permsdask.cli.messages import note, stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.cli.resources import Picture
from permsdask.results.evidence import Evidence
from permsdask.stores import locations
from permsdask.support.warning import warn


def estimate(options: Options) -> None:
    check_saving(options)
    with stdout_kept_clean():
        case = one_case(options, "estimate")
        picture = running.prepare(options, [case])
        with running.keywords(options) as keywords:
            result = running.evidence(case, options, options.get("adapt", False), keywords)
        fields, doses = figures_of(result, options)

    if "json" in options:
        report.print_json(options, fields | report.case_fields(case))
    else:
        report.print_result(result.sections(doses), options, case)
    if "save" in options:
        with stdout_kept_clean():
            result.save(options["save"])
    if picture:
        with stdout_kept_clean():
            _draw_estimate(result, picture)
        picture.save()


def figures_of(result: Evidence, options: Options) -> tuple[Options, list[Options]]:
    """The fields of --json, and the effective doses that the flags ask for."""
    interval = options.get("interval", 0.9)
    fields = result.to_dict(interval) if "json" in options else {}
    how = {name: name in options for name in ("absolute", "one_sided")}
    is_listed = "ed" in options or any(how.values())
    asked = options.get("ed", [50.0] if is_listed or "json" not in options else [])
    found = (result.posterior.named_dose(p, interval, **how) for p in running.as_shares(asked))
    doses = list(filter(None, found))
    if "ed" in options and not doses:
        warn("--ed has no effect: this result gives none of these effective doses.", UserWarning)
    elif "ed" in options and len(doses) < len(asked):
        warn("Some doses of --ed are left out: a draw has too few values beyond them.", UserWarning)
    return fields | ({"effective_doses": doses} if is_listed else {}), doses


def check_saving(options: Options) -> None:
    """Now, not after a night's work."""
    if "save" in options and not locations.is_vacant(locations.writable(options["save"])):
        raise ValueError(f"{options['save']} already exists. Give --save a new path.")


def _draw_estimate(result: Evidence, picture: Picture) -> None:
    curve = result.posterior.curve
    is_logged = curve is not None and curve.axis(result.data).is_logged
    try:
        permsdask.plots.curve(result, picture.axes, log_level=is_logged)
    except ValueError:
        note("There is no curve to draw, so the plot shows how the estimate converged.")
        picture.axes.clear()
        permsdask.plots.convergence(result, picture.axes)
