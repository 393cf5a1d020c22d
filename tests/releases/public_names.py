"""Lists the public names of whichever `permsdask` is imported, each with how it may be used.

    "estimate": "(source, data, *, seed=...)"    a signature; `=...` marks what may be left out
    "Evidence.log_ml": "attribute"               a field or a property
    "Fits is a Mapping": "base"                  a base class from outside the package
    "$ fit --links": "value, repeatable"         a flag of the command
    "$ fit #1": "value, required"                its first positional argument

To record a new release, run this in its checkout, and name the records of all earlier ones. Only
what they lack, or have otherwise, is printed.

    PYTHONPATH=. python tests/releases/public_names.py tests/releases/names/*.json > new.json
"""

import inspect
import json
import sys
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import stats

import permsdask
from permsdask import Draws, Responses, models, perms, plots
from permsdask.cli import main

SPECIAL_METHODS = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def public_names():
    return dict(sorted([*names_of_modules(), *names_of_objects(), *names_of_the_command()]))


def names_of_modules():
    for module in (permsdask, models, perms, plots):
        prefix = "" if module is permsdask else module.__name__.removeprefix("permsdask.") + "."
        for name in module.__all__:
            yield prefix + name, usage_of(getattr(module, name))


def names_of_objects():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", permsdask.EvidenceWarning)
        objects = example_objects()
    for label, example in objects.items():
        foreign = [base for base in type(example).__mro__ if not is_ours(base)]
        for base in foreign:
            if base is not object:
                yield f"{label} is a {base.__name__}", "base"
        for name in dir(example):
            is_public = not name.startswith("_") or name in SPECIAL_METHODS
            is_inherited = any(hasattr(base, name) for base in foreign if base is not object)
            if is_public and not is_inherited:
                yield f"{label}.{name}", usage_of_member(example, name)


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "permsdask"


def example_objects():
    """One of each class that a user makes or is handed, since some fields are set only in use."""
    frame = pd.DataFrame({"dose": [1, 2, 4, 8], "dead": [1, 3, 5, 7], "total": 8})
    table = permsdask.read_table(frame)
    trials = Responses(t=np.linspace(-1, 1, 12), y=[0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1])
    covariates = np.array([[1.0], [2.0], [4.0], [8.0]])
    short = {"samples": 2000, "seed": 1, "scheduler": "synchronous"}
    dirichlet = models.DirichletProcess(5, stats.norm(3, 3))
    evidence = permsdask.estimate(dirichlet, table, **short)
    objects = {
        "Responses": table,
        "Draws": Draws(np.zeros((2, 3))),
        "Evidence": evidence,
        "Evidence.posterior": evidence.posterior,
        "Evidence.posterior.effective_dose()": evidence.posterior.effective_dose(0.5),
        "Changepoint": permsdask.changepoint(models.Fixed(stats.norm()), trials, **short),
        "EvidenceWarning": permsdask.EvidenceWarning("text"),
        "TableWarning": permsdask.TableWarning("text"),
        "models.DirichletProcess": dirichlet,
        "models.Fixed": models.Fixed(stats.norm()),
        "models.GaussianProcess": models.GaussianProcess(covariates, linear_kernel),
        "models.Parametric": models.Parametric({"mean": stats.norm()}, normal_values),
        "models.QuantilePyramid": models.QuantilePyramid(0, 10),
        "models.Regression": models.Regression(covariates),
    }
    # The rest came with later releases.
    rough = {"seed": 1, "target_se": 0.1, "scheduler": "synchronous"}
    if hasattr(permsdask, "fit"):
        objects["Fit"] = permsdask.fit(table, **rough)
    if hasattr(permsdask, "read_tables"):
        tables = permsdask.read_tables(frame.assign(drug="a"), each="drug")
        objects["read_tables()"] = tables
        objects["Fits"] = permsdask.fit(tables, **rough)
    if hasattr(permsdask, "next_level"):
        objects["next_level()"] = permsdask.next_level(trials, -2, 2)
    doubtful = permsdask.estimate(dirichlet, table, **short | {"samples": 50})
    if is_ours(type(doubtful.warnings[0])):
        objects["Evidence.warnings[0]"] = doubtful.warnings[0]
    return objects


def linear_kernel(a, b=None):
    return 1 + a @ (a if b is None else b).T


def normal_values(rng, params, n):
    return rng.normal(params["mean"][:, None], 1, (len(params["mean"]), n))


def usage_of_member(example, name):
    """A property is not evaluated."""
    if inspect.isroutine(getattr(type(example), name, None)):
        unbound = inspect.getattr_static(type(example), name)
        if inspect.isfunction(unbound) or isinstance(unbound, classmethod | staticmethod):
            return usage_of(getattr(example, name))
    return "attribute"


def usage_of(thing):
    if not callable(thing):
        return "attribute"
    if inspect.isclass(thing) and issubclass(thing, Warning):
        return "(*args)"
    parameters = [
        inspect.Parameter(each.name, each.kind, default=each.empty if is_required(each) else ...)
        for each in inspect.signature(thing).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def is_required(parameter):
    return parameter.default is parameter.empty


def names_of_the_command():
    root = click.Context(main, **main.context_settings)
    yield from flags_of("$", root)
    for name in main.list_commands(root):
        command = main.get_command(root, name)
        yield f"$ {name}", "subcommand"
        yield from flags_of(f"$ {name}", click.Context(command, root, **command.context_settings))


def flags_of(prefix, context):
    parameters = context.command.get_params(context)
    arguments = [each for each in parameters if isinstance(each, click.Argument)]
    for place, argument in enumerate(arguments, start=1):
        yield f"{prefix} #{place}", usage_of_flag(argument)
    for option in parameters:
        if isinstance(option, click.Option):
            for spelling in [*option.opts, *option.secondary_opts]:
                yield f"{prefix} {spelling}", usage_of_flag(option)


def usage_of_flag(parameter):
    if getattr(parameter, "is_flag", False):
        return "switch"
    traits = ["value" if parameter.nargs == 1 else f"{parameter.nargs} values"]
    if parameter.multiple:
        traits.append("repeatable")
    if parameter.required:
        traits.append("required")
    if isinstance(parameter.type, click.Choice):
        traits.append("one of " + "|".join(parameter.type.choices))
    return ", ".join(traits)


if __name__ == "__main__":
    known = set()
    for path in sys.argv[1:]:
        known.update(json.loads(Path(path).read_text()).items())
    new = {name: usage for name, usage in public_names().items() if (name, usage) not in known}
    print(json.dumps(new, indent=0))
