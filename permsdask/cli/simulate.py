"""What `permsdask simulate` does."""

import permsdask
from permsdask.cli import report, running
from permsdask.cli.cases import one_case
from permsdask.cli.messages import stdout_kept_clean
from permsdask.cli.options import Options
from permsdask.support.sections import Section


def simulate(options: Options) -> None:
    if "model" not in options:
        raise ValueError("Give the model to simulate from, as in --model dirichlet.")
    path, overwrite = options["store"], "overwrite" in options
    with stdout_kept_clean():
        case = one_case(options, "estimate")
        with running.keywords(options) as keywords:
            keywords |= {"extend": "extend" in options, "dtype": options.get("dtype")}
            store = permsdask.save_draws(case.source, case.data, path, overwrite, **keywords)
    (samples, n), seed = store["x"].shape, store.attrs["seed"]
    if "json" in options:
        fields = {"path": path, "samples": samples, "n": n, "seed": seed}
        report.print_json(options, fields | report.case_fields(case))
    else:
        lines = [("saved", f"{samples:,} draws of {n:,} values in {path}"), ("seed", str(seed))]
        report.print_result([Section("", (), lines)], options, case)
