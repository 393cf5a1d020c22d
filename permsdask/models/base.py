"""What the engine may ask of a built-in model, beyond calling it."""

from typing import Any

import numpy as np

from permsdask._types import Floats
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.weights.curve import Curve
from permsdask.weights.weighing import Weighted


class BuiltIn(Curve):
    _runs_user_code = False
    """If so, the model is tried out and identified as any user's callable is."""

    _dimension = 0
    """How many standard normal coordinates `_from_normal` takes; 0 if it cannot adapt."""

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Any:
        raise NotImplementedError

    def _identity(self) -> str:
        """A digest of the parameters, for checkpoints. It must never change between releases."""
        raise NotImplementedError

    def _check(self, data: Responses) -> None:
        if data.t is None:
            raise ValueError(
                f"{type(self).__name__} needs thresholds in the data: "
                "use Responses(t=t, y=y) or Responses.grouped(levels, ...)."
            )

    def _shortcut_rows(self, data: Responses) -> int:
        """The block size for `_shortcut`, or 0 if the model has none."""
        return 0

    def _shortcut(
        self, rng: np.random.Generator, size: int, keep: int, data: Responses
    ) -> Weighted:
        """Weigh the first `keep` of a block of draws without making their values."""
        raise NotImplementedError

    def _from_normal(self, rng: np.random.Generator, u: Floats, n: int) -> Draws:
        """Draws at the parameters that correspond to u, which is N(0, I) under the prior."""
        raise NotImplementedError


def built_in(model: object) -> BuiltIn | None:
    """The model, unless it is a user's: a subclass may draw something else than its parent."""
    ours = isinstance(model, BuiltIn) and type(model).__module__.startswith("permsdask.")
    return model if ours and isinstance(model, BuiltIn) else None
