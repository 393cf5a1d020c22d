"""A worker's part in a simulation study: make a run's data, and give them to each method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.data.responses import check_responses
from permsdask.engine.signals import Terminated
from permsdask.results.flat import entries_of, flattened
from permsdask.results.result import Result
from permsdask.studies.replications import describe, seeds_of
from permsdask.support.catching import caught_warnings
from permsdask.support.fingerprint import Ingredient, ingredients_of

Replication = tuple[int, tuple[str, ...]]
"""Its number, and the methods that it lacks."""
Row = tuple[int, str, int, int, dict[str, Any], dict[str, Any], tuple[str, ...], str | None]
"""run, method, seed, data_seed, the truths, what the method gave, warnings, error."""


@dataclass
class Design:
    """What a worker needs to do any run."""

    generate: Callable[..., Any]
    methods: dict[str, Callable[..., Any]]
    seed: int

    def ingredients(self) -> dict[str, Ingredient]:
        ingredients = ingredients_of(self.generate, "generate")
        for name, method in self.methods.items():
            ingredients |= ingredients_of(method, f"method {name!r}")
        return ingredients

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"sent": self.ingredients()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker imports a module for itself, and may have an older one, or other settings."""
        sent = state.pop("sent")
        vars(self).update(state)
        for name, ingredient in self.ingredients().items():
            if name in sent and sent[name].is_constant and sent[name].digest != ingredient.digest:
                raise ValueError(
                    f"The {name} is not the same on a worker as here. If a module was edited, "
                    "restart the workers. If a setting was changed at run time, or differs in "
                    "every process, put it in the grid or choose the scheduler 'threads'."
                )


class Scenario(NamedTuple):
    key: str
    values: dict[str, Any]


def perform(runs: list[Replication], design: Design, scenario: Scenario) -> Iterator[list[Row]]:
    for run, names in runs:
        seed, data_seed = seeds_of(design.seed, scenario.key, run)
        made, notes, error = _outcome(_generated, design.generate, data_seed, scenario.values)
        data, truths = made or (None, {})
        if clash := [name for name in truths if f"true_{name}" in scenario.values]:
            raise ValueError(
                f"grid has the key 'true_{clash[0]}', which the table needs. Rename it."
            )
        rows: list[Row] = []
        for name in names:
            given, more, failure = None, (), error and f"In generate: {error}"
            if not error:
                method = design.methods[name]
                given, more, failure = _outcome(_applied, method, data, seed, scenario.values)
            values, own = given or ({}, ())
            warned = tuple(dict.fromkeys(map(str, (*notes, *more, *own))))
            rows.append((run, name, seed, data_seed, truths, values, warned, failure))
        yield rows


def _outcome(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any, str | None]:
    """Its value, warnings and error."""
    with caught_warnings() as caught:
        try:
            return function(*arguments), caught, None
        except (Exception, SystemExit) as error:
            if isinstance(error, Terminated):
                raise
            return None, caught, describe(error)


def _generated(generate: Any, seed: int, scenario: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    made = generate(np.random.default_rng(seed), dict(scenario))
    has_truths = isinstance(made, tuple) and len(made) == 2 and hasattr(made[1], "items")
    data, truths = made if has_truths else (made, {})
    return check_responses(data), entries_of(truths)


def _applied(method: Any, data: Any, seed: int, scenario: dict[str, Any]) -> tuple[Any, Any]:
    given = method(data, seed, dict(scenario))
    return flattened(given), given.warnings if isinstance(given, Result) else ()
