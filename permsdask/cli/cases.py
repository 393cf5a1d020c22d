"""From the flags to what an analysis needs: a source of draws, and the table as read for it."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.cli import options as shared
from permsdask.cli import table_flags
from permsdask.cli.options import Options
from permsdask.cli.own_model import is_own, load_own
from permsdask.data.draws import NoThresholds
from permsdask.data.responses import Responses
from permsdask.lab.tables.find_level import NoLevel
from permsdask.lab.tables.purposes import Purpose
from permsdask.lab.tables.read import read_table
from permsdask.models.choices import responder_of
from permsdask.models.defaults import BUILDERS, Prior
from permsdask.simulators import calling
from permsdask.stores.reading.pooled import open_stored
from permsdask.support.remedies import named, option


@dataclass
class Case:
    name: str
    source: Any
    data: Responses
    prior: Prior
    is_stored: bool = False


def one_case(options: Options, purpose: Purpose) -> Case:
    if ("model" in options) == ("draws" in options):
        raise ValueError(
            f"Give either --model NAME ({', '.join(BUILDERS)} or FILE.py:NAME) or --draws PATH."
        )
    models = [options["model"]] if "model" in options else []
    stores = [list(options["draws"])] if "draws" in options else []
    return cases_for(options, models, stores, purpose)[0]


def sequence_case(options: Options) -> Case:
    """A table with no level needs no --model."""
    if options.keys() & {"model", "draws"}:
        return one_case(options, "changepoint")
    rate = (
        f"For a change in the rate of success, whatever the level, give {option('model', 'rate')}."
    )
    prior = Prior("rate", {"beta": options["beta"]} if "beta" in options else {})
    try:
        data = _read(options, "changepoint", prior)
    except NoLevel as error:
        raise ValueError(f"{error} {rate}") from None
    if data.t is not None:
        raise ValueError(
            "The table has levels, so give a --model of the curve over them (dirichlet, pyramid, "
            f"parametric or FILE.py:NAME), or --draws PATH. {rate}"
        )
    _refuse_flags(options.keys() & set(shared.MODEL_FLAGS) - {"beta"}, ["rate"])
    return Case(name="rate", source=prior.build(data), data=data, prior=prior)


def cases_for(
    options: Options, models: list[str], stores: list[list[str]], purpose: Purpose
) -> list[Case]:
    """A flag outside a model's quotes goes to each model that has it, and must go to some.

    Each item of `stores` has the paths that are pooled into one case.
    """
    common = {name: options[name] for name in shared.MODEL_FLAGS if name in options}
    parsed = list(map(model_and_flags, models))
    unused = set(common) - ({"log_level"} if stores else set())
    for name, own in parsed:
        unused -= set(_flags_of(name)) - set(own)
    _refuse_flags(unused, [name for name, _ in parsed])

    cases = []
    for text, (name, own) in zip(models, parsed, strict=True):
        label = own.pop("name", text.strip())
        prior = Prior(name, {k: v for k, v in (common | own).items() if k in _flags_of(name)})
        if is_own(name):
            cases.append(_foreign_case(label, load_own(name), prior, options, purpose))
        else:
            cases.append(_built_in_case(label, prior, options, purpose))
    for paths in stores:
        for path in paths:
            if "://" not in path and not Path(path).expanduser().exists():
                raise ValueError(
                    f"There are no draws at {path}. Write some with permsdask simulate."
                )
        label = ", ".join(paths)
        prior = Prior(label, {"log_level": True} if "log_level" in common else {})
        source = paths if len(paths) > 1 else paths[0]
        cases.append(_foreign_case(label, source, prior, options, purpose))
    return cases


def model_and_flags(text: str) -> tuple[str, Options]:
    """What one --model names, and the flags within its quotes, which must all apply to it."""
    name, own = shared.parse_model(text)
    _refuse_flags(set(own) - {"name", *_flags_of(name)}, [name])
    return name, own


def _flags_of(model: str) -> tuple[str, ...]:
    if is_own(model):
        return ("log_level",)
    if model not in BUILDERS:
        raise ValueError(
            f"There is no model {model!r}. Choose from {', '.join(BUILDERS)}, "
            "or give your own as FILE.py:NAME."
        )
    return BUILDERS[model].flags if model == "rate" else ("log_level", *BUILDERS[model].flags)


def _refuse_flags(names: set[str], models: list[str]) -> None:
    for name in sorted(names):
        owners = ", ".join(model for model in BUILDERS if name in _flags_of(model))
        if any(name in _flags_of(model) for model in models):
            raise ValueError(f"{named(name)} is overridden in every model's quotes. Leave it out.")
        chosen = f"--model {' or '.join(dict.fromkeys(models))}" if models else "--draws"
        raise ValueError(f"{named(name)} does not apply to {chosen}. It is for {owners}.")


def _read(options: Options, purpose: Purpose, prior: Prior, **overrides: Any) -> Responses:
    keywords = table_flags.keywords(options)
    keywords |= {
        name: prior.flags[name] for name in ("covariates", "log_level") if name in prior.flags
    }
    return read_table(options["table"], purpose=purpose, **keywords | overrides)


def _built_in_case(label: str, prior: Prior, options: Options, purpose: Purpose) -> Case:
    if "covariates" in prior.flags:
        prior.flags["covariates"] = list(itertools.chain(*prior.flags["covariates"]))
    data = _read(options, purpose, prior, **({"level": False} if prior.model == "rate" else {}))
    return Case(name=label, source=prior.build(data), data=data, prior=prior)


def _foreign_case(
    label: str, source: Any, prior: Prior, options: Options, purpose: Purpose
) -> Case:
    """A user's model and stored draws may bring thresholds of their own."""
    is_stored = isinstance(source, str | list)
    try:
        data = _read(options, purpose, prior)
    except NoLevel:
        if "log_level" in prior.flags:
            raise
        data = _read(options, purpose, prior, level=False)
        try:
            _has_thresholds(source, data, options)
        except NoThresholds:
            _read(options, purpose, prior)  # The missing level is the cause, and has the remedy.
            raise
    if data.is_grouped and data.t is not None and _has_thresholds(source, data, options):
        as_written = _read(options, purpose, prior, keep_order=True)
        if as_written.t is not None and not np.array_equal(as_written.t, data.t):
            raise ValueError(
                f"{label} brings a threshold for each row, but the rows of {options['table']} are "
                "not in order of level, so the two could be paired in two ways. Give --keep-order "
                "if the thresholds follow the file. If they follow the levels, as those from "
                "permsdask simulate do, sort the file."
            )
    return Case(name=label, source=source, data=data, prior=prior, is_stored=is_stored)


def _has_thresholds(source: Any, data: Responses, options: Options) -> bool:
    if isinstance(source, str | list):
        return "t" in open_stored(source, data, width=options.get("width")).readers
    calling.check_model(source, data)
    if responder := responder_of(source):
        return responder.stimuli.are_given
    return "t" in calling.sample_block(source, data, 3 if data.n != 3 else 4, 0)
