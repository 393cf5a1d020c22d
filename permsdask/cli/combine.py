"""What `permsdask combine` does."""

import permsdask
from permsdask.cli import report
from permsdask.cli.estimate import check_saving, figures_of
from permsdask.cli.options import Options
from permsdask.results.evidence import Evidence


def combine(options: Options) -> None:
    check_saving(options)
    paths = list(options["results"])
    results = list(map(permsdask.load, paths))
    for path, loaded in zip(paths, results, strict=True):
        if not isinstance(loaded, Evidence):
            raise ValueError(f"{path} is no result of estimate, and only those can be pooled.")
    result = permsdask.combine(results)
    fields, doses = figures_of(result, options)
    if "json" in options:
        report.print_json(options, fields | {"results": paths})
    else:
        lines = [line for section in result.sections(doses) for line in section.rows]
        report.print_columns([*lines, ("results", ", ".join(paths))])
    if "save" in options:
        result.save(options["save"])
