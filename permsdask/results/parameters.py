"""The posterior of a model's parameters."""

import functools
from typing import Any, Literal, NamedTuple

import numpy as np

from permsdask.checks.doubts import warn_of
from permsdask.data import validate
from permsdask.reductions import moments
from permsdask.reductions.partial import Partial
from permsdask.reductions.resampling import systematic
from permsdask.reductions.reservoir import Reservoir
from permsdask.results.curve_formula import weighted_quantile
from permsdask.support.arrays import Floats, Params
from permsdask.support.extras import require
from permsdask.support.sections import Section, Shown

_EQUAL_DRAWS = 4000


class Kept(NamedTuple):
    """All that a posterior needs of its run. The fields are part of the format of saved results."""

    ess: float
    moments: Params
    """The rows are the mean, the sd, and their Monte Carlo standard errors."""
    draws: Params
    weights: Floats

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, partial: Partial) -> "Kept":
        total, figures = partial.total, {}
        widening = np.sqrt(partial.inflation)  # Draws that repeat or share a parameter say less.
        for name, rows in partial.moments.items():
            errors = moments.mean_error(rows, total), moments.sd_error(rows, total, partial.squares)
            figures[name] = np.stack((rows[0], moments.sd(rows, total), *errors))
            figures[name][2:] *= widening
        if not (partial.reservoir and partial.reservoir.params):
            return cls(partial.ess, figures, {}, np.ones(1))
        return cls(partial.ess, figures, *partial.reservoir.sample())


class Parameters(Shown):
    partial: Partial
    """Empty in a loaded result, which has only `kept`."""
    faults: tuple[str, ...]

    @functools.cached_property
    def kept(self) -> Kept:
        return Kept.of(self.partial)

    @property
    def sample(self) -> tuple[Params, Floats]:
        return self.kept.draws, self.kept.weights

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters. Names that start with an underscore are a model's own business."""
        return tuple(name for name in self.kept.moments if not name.startswith("_"))

    def mean(self, name: str) -> Any:
        return _plain(self._moments(name)[0])

    def sd(self, name: str) -> Any:
        return _plain(self._moments(name)[1])

    def mcse(self, name: str, of: Literal["mean", "sd"] = "mean") -> Any:
        """The Monte Carlo standard error of `mean(name)` or `sd(name)`."""
        if of not in ("mean", "sd"):
            raise ValueError(f"of must be 'mean' or 'sd', not {of!r}.")
        return _plain(self._moments(name)[2 if of == "mean" else 3])

    def quantile(self, name: str, q: Any) -> Any:
        """In the parameter's shape, after a first axis for q if that is a list."""
        levels = validate.as_complete(q, "q")
        validate.refuse_where((levels < 0) | (levels > 1), "q", "must be between 0 and 1.")
        self._moments(name)
        params, w = self.sample
        return _plain(weighted_quantile(params[name], levels, w))

    @property
    def draws(self) -> Params:
        """Equally weighted draws, by systematic resampling. They repeat when the ESS is small."""
        return self._resampled(_EQUAL_DRAWS)

    def _resampled(self, most: int) -> Params:
        self._vouch()
        params, w = self.sample
        size, rng = min(most, Reservoir(w, w, params).capacity), np.random.default_rng(0)
        index = rng.permutation(systematic(w, size, rng.random()))
        return {name: params[name][index] for name in self.names}

    def to_arviz(self) -> Any:
        """One chain, of no more draws than they are worth: ArviZ takes them to be independent."""
        arviz = require("arviz", "arviz", "to_arviz")
        w = self.kept.weights
        # Resampling adds noise of its own, which can halve the effective number.
        worth = int(min(self.kept.ess, 1 / float(w @ w)) / 2)
        draws = self._resampled(min(max(worth, 1), _EQUAL_DRAWS))
        chain = {name: values[np.newaxis] for name, values in draws.items()}
        if not chain:
            raise ValueError("There are no parameters to export; return some in Draws.params.")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=chain)
        return arviz.from_dict({"posterior": chain})

    def __repr__(self) -> str:
        return f"Posterior({', '.join(self.names) or 'no parameters'})"

    def headline(self) -> Section:
        def text(name: str, row: int) -> str:
            return np.array2string(self.kept.moments[name][row], precision=3, threshold=12)

        fields = {name: f"{text(name, 0)} (sd {text(name, 1)})" for name in self.names}
        return Section.of("Posterior means", fields, self.faults)

    def _vouch(self) -> None:
        if not self.kept.ess:
            raise ValueError(f"There is no posterior. {self.faults[-1]}")
        warn_of(self.faults)

    def _moments(self, name: str) -> Floats:
        if self.kept.ess and name not in self.kept.moments:
            known = ", ".join(map(repr, self.names)) or "none; return some in Draws.params"
            raise _UnknownParameter(f"There is no parameter {name!r}. The parameters are {known}.")
        self._vouch()
        return self.kept.moments[name]


class _UnknownParameter(ValueError, KeyError):
    __str__ = ValueError.__str__


def _plain(values: Floats) -> Any:
    return float(values) if np.ndim(values) == 0 else values.copy()
