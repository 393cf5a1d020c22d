"""A simulator that gives answers, 0 or 1, and no latent values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.models.responder import Responder
from permsdask.models.stimuli import Stimuli
from permsdask.support.arrays import Params


class Choices:
    """Priors, and `simulate(rng, params, stimuli)`, which gives a size x len(stimuli) array of 0/1.

    priors    `{name: distribution}`; or, for a hierarchy, a function `(rng, size)` that gives
              `{name: array}`. Each array in `params` has one entry per draw
    simulate  `stimuli` has a row for each answer wanted, with repeats. The answers must be
              independent given the parameters and the stimulus, with all randomness from `rng`
    stimuli   a value or a row of values for each row of the data; by default the levels.
              `simulate` gets a DataFrame if this is one, and else an array

    `estimate` always adapts for it.

    >>> from scipy import stats
    >>> from permsdask import Responses, estimate
    >>> def simulate(rng, params, stimuli):
    ...     return rng.random((len(params["p"]), len(stimuli))) < params["p"][:, None]
    >>> coin = Choices({"p": stats.uniform()}, simulate)
    >>> round(estimate(coin, Responses.grouped([0], [7], [10]), seed=1).log_ml, 1)  # log(1/11)
    -2.4
    """

    def __init__(
        self,
        priors: Mapping[str, Any] | Callable[[np.random.Generator, int], Mapping[str, Any]],
        simulate: Callable[[np.random.Generator, Params, Any], Any],
        stimuli: Any = None,
    ) -> None:
        self._responder = Responder(priors, simulate, Stimuli(stimuli))

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Any:
        raise TypeError(
            "A Choices model gives answers, and this needs latent values: values that can be "
            "stored, counted or put against other thresholds. Pass the model to estimate, or write "
            "it as a function (rng, size, n) that gives tolerances."
        )

    def __repr__(self) -> str:
        return f"Choices({self._responder})"


def responder_of(model: object) -> Responder | None:
    """What simulates the answers, if the model gives choices."""
    return model._responder if isinstance(model, Choices) else None  # noqa: SLF001


def has_levels_as_stimuli(model: Choices, data: Responses) -> bool:
    responder = responder_of(model)
    assert responder
    stimuli = responder.stimuli.of_rows(data)
    return data.t is not None and np.array_equal(stimuli, data.t[:, np.newaxis])
