"""What the other layers may ask of a model.

Any callable `(rng, size, n)` is a model. A built-in one is also a `BuiltIn`, and offers whichever
of the protocols below it can. The other layers find those by `offer`, and name no model.
"""

from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from permsdask.data.draws import Draws, NoThresholds
from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Weighted
from permsdask.results.curve_formula import Curve
from permsdask.support.arrays import Floats, Params
from permsdask.support.unpickling import Renamed

Ability = TypeVar("Ability")


class BuiltIn(Curve, Renamed):
    runs_user_code = False
    """If so, the model is rehearsed and identified as any user's callable is."""

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Any:
        raise NotImplementedError

    def identity(self) -> str:
        """A digest of the parameters, for checkpoints. It must never change between releases."""
        raise NotImplementedError

    def without_user_code(self) -> Curve:
        """In a record, None stands for a distribution that has no name."""
        return Curve() if any(value is None for value in self.record().values()) else self

    def doubts_about(self, data: Responses) -> tuple[str, ...]:
        """Signs that it was built for other data."""
        return ()

    def check(self, data: Responses) -> None:
        if data.t is None:
            raise NoThresholds(
                f"{type(self).__name__} needs thresholds in the data: "
                "use Responses(t=t, y=y) or Responses.grouped(levels, ...)."
            )


@runtime_checkable
class Shortcut(Protocol):
    """Weighs prior draws without making their values."""

    def shortcut_rows(self, data: Responses) -> int:
        """The block size."""

    def shortcut(self, rng: np.random.Generator, size: int, keep: int, data: Responses) -> Weighted:
        """Weigh the first `keep` of a block of draws."""


@runtime_checkable
class NormalPrior(Protocol):
    """Its parameters are a function of `dimension` standard normal coordinates."""

    dimension: int

    def from_normal(self, rng: np.random.Generator, u: Floats, n: int) -> Draws:
        """A draw for each row of coordinates."""


@runtime_checkable
class ClosedForm(Protocol):
    """Its likelihood is a known function of coordinates that are N(0, I) under the prior."""

    def coordinates(self) -> int:
        """How many there are."""

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        """For each row of u, without binomial coefficients. Never NaN."""

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        """Those of each row of u. `rng` is for any that the likelihood does not depend on."""


@runtime_checkable
class KnownCurves(Protocol):
    """It gives a draw's whole curve along fixed levels, which is what `segment` needs."""

    def _curve_coordinates(self, levels: Floats) -> int:
        """How many standard normal coordinates lead to a curve at these rising levels."""

    def _curves(
        self, rng: np.random.Generator, u: Floats, levels: Floats
    ) -> tuple[Floats, Floats, Params]:
        """For each row of u, log P(y = 1) and log P(y = 0) at the levels, and the parameters that
        `doses` takes. `rng` is for whatever the coordinates leave open."""


@runtime_checkable
class Summable(Protocol):
    """Its evidence needs no sampling."""

    def is_summable(self, data: Responses) -> bool:
        """False if the data are too large for that."""

    def summed(self, rng: np.random.Generator, size: int, data: Responses) -> tuple[float, Params]:
        """The log evidence without binomial coefficients, and `size` exact posterior draws."""


def built_in(model: object) -> BuiltIn | None:
    """The model, unless it is a user's: a subclass may draw something else than its parent."""
    ours = isinstance(model, BuiltIn) and type(model).__module__.startswith("permsdask.")
    return model if ours and isinstance(model, BuiltIn) else None


def offer(model: object, ability: type[Ability]) -> Ability | None:
    """The model, if it is built in and follows this protocol."""
    return model if built_in(model) and isinstance(model, ability) else None
