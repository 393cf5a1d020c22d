"""The parameters of a `Choices` model as a function of coordinates that are N(0, I) a priori.

Named priors are read off their quantiles. Any other prior is replayed from a tape, as a simulator
whose values are its parameters laid end to end. The model's `simulate` is never taped.
"""

import contextlib
import functools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from permsdask.data.responses import Responses
from permsdask.models.responder import Responder
from permsdask.simulators import probing
from permsdask.simulators.replay import Layout, Replay, Subject, Untapeable
from permsdask.support.arrays import Floats, Params
from permsdask.support.parallel import here

MOST_COORDINATES = 1024
# A prior is probed as if for a plain run of this size, in calls of so many draws.
_DRAWS, _BLOCK_ROWS = 10**4, 256


@dataclass(frozen=True)
class PriorCoordinates:
    responder: Responder
    layout: Layout | None = None
    """None if every prior has quantiles."""

    @classmethod
    def of(cls, responder: Responder) -> "PriorCoordinates":
        found = cls(responder)
        priors = responder.named.values()
        if not (priors and all(prior.has_quantiles for prior in priors)):
            _check_size(sum(values[0].size for values in found._example.values()))
            with _refusing_untapeable():
                layout = here(probing.probe(found._subject, _BLOCK_ROWS, _DRAWS))
            found = replace(found, layout=layout)
        _check_size(found.dimension)
        return found

    @property
    def dimension(self) -> int:
        if self.layout:
            return self.layout.shared
        return sum(values[0].size for values in self._example.values())

    def parameters(self, u: Floats) -> Params:
        """With the shapes and the dtypes that plain draws have."""
        flat = self._replayed(self.layout, u) if self.layout else u
        params, start = {}, 0
        for name, example in self._example.items():
            stop = start + math.prod(example.shape[1:])
            values = flat[:, start:stop].reshape(len(u), *example.shape[1:])
            if not self.layout:
                values = self.responder.named[name].from_normal(values)
            params[name] = values.astype(example.dtype)
            start = stop
        return params

    def _replayed(self, layout: Layout, u: Floats) -> Floats:
        """Any random number that has no coordinate is seeded by the row's own."""
        z = np.zeros((len(u), layout.local))
        if layout.is_opaque or not layout.is_batched:
            z = np.array([generator_of(row).standard_normal(layout.local) for row in u])
        with _refusing_untapeable():
            return Replay(self._subject, layout)(u, z)["x"]

    @functools.cached_property
    def _example(self) -> Params:
        return self.responder.prior_draws(np.random.default_rng(0), 2)

    @functools.cached_property
    def _subject(self) -> Subject:
        width = sum(values[0].size for values in self._example.values())
        data = Responses(t=np.zeros(width), y=np.zeros(width))
        return Subject(functools.partial(_end_to_end, self.responder), data)


@contextlib.contextmanager
def _refusing_untapeable() -> Iterator[None]:
    """Another simulator would get prior draws instead, but this one has no values to count."""
    try:
        yield
    except Untapeable as why:
        raise ValueError(f"The function for priors cannot be used, since {why}.") from why


def generator_of(row: Floats) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(row.tobytes()))


def _end_to_end(responder: Responder, rng: np.random.Generator, size: int, n: int) -> Floats:
    """At another n it draws the same numbers, so none of them is taken for a trial's noise."""
    params = responder.prior_draws(rng, size)
    flat = np.hstack([values.reshape(size, -1) for values in params.values()], dtype=float)
    return flat if flat.shape[1] == n else flat[:, np.arange(n) % flat.shape[1]]


def _check_size(count: int) -> None:
    if count > MOST_COORDINATES:
        raise ValueError(
            f"The priors have {count:,} parameters or random numbers a draw, and the limit for "
            f"Choices is {MOST_COORDINATES:,}. Use a smaller model."
        )
