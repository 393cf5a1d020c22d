"""Call the two functions of a `Choices` model, and check what they give."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.kernels.heap import reuse_freed_memory
from permsdask.models.distribution import Distribution
from permsdask.models.stimuli import Stimuli
from permsdask.support.arrays import Array, Floats, Ints, Params
from permsdask.support.blas import one_blas_thread

ANSWERS_A_CALL = 2**16
"""It bounds the simulator's memory, whatever the data."""
MOST_ANSWERS = 10**8
"""That one likelihood may need, on data that fit well."""

# The draws and answers by which a model is tried, and known to a checkpoint.
_TELLING_DRAWS, _TELLING_STIMULI, _TELLING_ANSWERS = 15, 64, 512
_TOO_MANY_TO_RECUR = 16

# Not NumPy's global state: threads share it, so a seed there would not repeat a run.
_USE_RNG = (
    "Take all randomness from rng: pass it on, or seed a generator of your own, or Numba's, with "
    "rng.integers(2**32)."
)
_OUTSIDE_RNG = (
    "{} gave different results from the same rng, so it takes random numbers from elsewhere, such "
    "as NumPy's or Numba's global state. No seed could repeat the run, and workers might repeat "
    f"each other. {_USE_RNG}"
)
_FIXED_SEED = (
    "simulate gave the same random answers from different seeds, so it has a fixed seed of its "
    f"own. {_USE_RNG}"
)


class Responder:
    def __init__(self, priors: Any, simulate: Callable[..., Any], stimuli: Stimuli) -> None:
        if not (isinstance(priors, Mapping) or callable(priors)) or hasattr(priors, "rvs"):
            raise TypeError(
                "priors must be a dict from names to SciPy distributions, or a function "
                "(rng, size) that gives a dict of arrays."
            )
        if not callable(simulate):
            raise TypeError("simulate must be a function (rng, params, stimuli).")
        self.stimuli = stimuli
        self.named: dict[str, Distribution] = {}
        self._function = priors if callable(priors) else None
        self._simulate = simulate
        if not callable(priors):
            if not priors:
                raise ValueError(
                    "priors is empty, and simulate learns the number of draws from params. Give a "
                    "fixed parameter a prior with one value, such as scipy.stats.randint(0, 1)."
                )
            self.named = {
                name: Distribution(prior, f"priors[{name!r}]", scalar=False)
                for name, prior in priors.items()
            }

    def __str__(self) -> str:
        priors = [f"{name} ~ {prior}" for name, prior in self.named.items()]
        functions = [each for each in (self._function, self._simulate) if each]
        return ", ".join(priors + [getattr(f, "__name__", type(f).__name__) for f in functions])

    def prior_draws(self, rng: np.random.Generator, size: int) -> Params:
        if self._function is None:
            # SciPy's multivariate distributions drop the first axis of a single draw.
            return {name: p.sample(rng, max(size, 2))[:size] for name, p in self.named.items()}
        given = self._function(rng, size)
        if not (isinstance(given, Mapping) and given and all(isinstance(k, str) for k in given)):
            raise TypeError(
                "priors(rng, size) must return a dict from names to arrays, with at least one."
            )
        params = {name: validate.as_array(v, f"priors' {name!r}") for name, v in given.items()}
        for name, values in params.items():
            if values.shape[:1] != (size,):
                raise ValueError(
                    f"priors(rng, size), called with size={size}, gave {name!r} the shape "
                    f"{values.shape}. Each array must have an entry for each draw, along its "
                    "first axis."
                )
        return params

    def answers(
        self, rng: np.random.Generator, params: Params, points: Floats, repeats: Ints
    ) -> Array:
        """One call: booleans, with a row for each draw and `repeats` columns for each point."""
        wanted = size_of(params), int(repeats.sum())
        own = {name: values.copy() for name, values in params.items()}
        # A NaN that is compared becomes an answer, so NumPy's warning is the only sign of it.
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            output = self._simulate(rng, own, self.stimuli.as_given(points, repeats))
        if output is None:
            raise TypeError("simulate returned None; it must return a size x len(stimuli) array.")
        answers = validate.as_array(output, "simulate's answers")
        is_squeezed = answers.shape == tuple(length for length in wanted if length > 1)
        if answers.shape != wanted and not is_squeezed:
            hint = "Index each parameter with [:, None]."
            if answers.shape == wanted[::-1]:
                hint = "It looks transposed."
            raise ValueError(
                f"simulate, given {wanted[0]} draws and {wanted[1]} stimuli, returned the shape "
                f"{answers.shape}. It must return {wanted}: a row for each draw, and a column for "
                f"each stimulus that it is given. {hint}"
            )
        if np.ma.is_masked(answers):
            answers = np.ma.filled(answers.astype(float), np.nan)
        is_one = answers if answers.dtype == bool else answers == 1
        if is_one is not answers and not np.array_equal(is_one, answers):
            raise ValueError(
                f"simulate returned {answers[is_one != answers].flat[0]:g}, but every answer must "
                "be 0, 1 or a boolean. If that is a probability p, return rng.random(p.shape) < p; "
                "if it is a sign, compare it with 0; and give an undecided trial an answer."
            )
        return np.asarray(is_one).reshape(wanted)

    @np.errstate(all="ignore")  # Its draws may be from far out in the prior.
    def ones(self, rng: np.random.Generator, params: Params, points: Floats, repeats: Ints) -> Ints:
        """Draws x points: how many of each point's `repeats` answers are 1."""
        reuse_freed_memory()
        size = size_of(params)
        ends = np.cumsum(repeats)
        total = int(ends[-1])
        counts = np.zeros((size, len(points)), np.int64)
        columns = math.ceil(total / math.ceil(total / ANSWERS_A_CALL))
        rows = ANSWERS_A_CALL // columns
        for start in range(0, total, columns):
            own = np.minimum(ends, start + columns) - np.maximum(ends - repeats, start)
            asked = np.flatnonzero(own > 0)
            own = own[asked]
            for first in range(0, size, rows):
                some = {name: values[first : first + rows] for name, values in params.items()}
                answers = self.answers(rng, some, points[asked], own)
                sums = np.add.reduceat(answers, np.cumsum(own) - own, axis=1, dtype=np.int32)
                counts[first : first + rows, asked] += sums
        return counts

    def telling_draws(self, data: Responses, seed: int = 0) -> Params:
        """Fields that another model is unlikely to share. `seed` changes only the answers."""
        points = np.unique(self.stimuli.of_rows(data), axis=0)
        points = points[:: math.ceil(len(points) / _TELLING_STIMULI)]
        repeats = np.full(len(points), _TELLING_ANSWERS // len(points))
        with one_blas_thread():
            params = self.prior_draws(np.random.default_rng(0), _TELLING_DRAWS)
            answers = self.answers(np.random.default_rng([seed, 1]), params, points, repeats)
        return prior_fields(params) | {
            "stimuli": self.stimuli.of_rows(data),
            "answers": answers.reshape(_TELLING_DRAWS, len(points), -1).astype(float),
        }

    def rehearse(self, data: Responses) -> None:
        """Raise for a fault that a few calls can show."""
        cells = self.stimuli.cells(data)
        if (needed := usual_answers(cells.trials)) > MOST_ANSWERS:
            raise ValueError(
                f"With {len(cells.trials):,} distinct stimuli, one likelihood could need "
                f"{needed:.1e} simulated answers, and the limit is {MOST_ANSWERS:.0e}. Round the "
                "stimuli, so that more trials share one."
            )
        once, again, other = (self.telling_draws(data, seed) for seed in (0, 0, 1))
        for name, values in once.items():
            if name.startswith("params/"):
                validate.refuse_nan(values, f"priors' {name.removeprefix('params/')!r}")
            if not np.array_equal(values, again[name]):
                raise ValueError(_OUTSIDE_RNG.format("simulate" if name == "answers" else "priors"))
        # A simulator without noise repeats too, but gives one stimulus one answer.
        answers = once["answers"]
        in_minority = np.minimum(answers.sum(axis=2), (1 - answers).sum(axis=2)).sum()
        if in_minority >= _TOO_MANY_TO_RECUR and np.array_equal(answers, other["answers"]):
            raise ValueError(_FIXED_SEED)


def size_of(params: Params) -> int:
    return len(next(iter(params.values())))


def prior_fields(params: Params) -> Params:
    return {f"params/{name}": values for name, values in params.items()}


def usual_answers(trials: Ints) -> float:
    """About the most that one likelihood needs where a model fits. See `sampling/answers.py`."""
    return float(np.sqrt(trials).sum() ** 2)
