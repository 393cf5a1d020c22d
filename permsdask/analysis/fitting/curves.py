"""The candidates' posteriors, pooled by their probabilities."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from permsdask.data.assay import Assay
from permsdask.models.curve_draws import CurveDraws
from permsdask.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """Each method gives a row for each of some equally weighted draws."""

    assay: Assay
    parts: tuple[CurveDraws, ...]
    is_falling: bool

    def doses(self, p: float) -> Floats:
        return self.assay.levels_at(self.positions(p))

    def positions(self, p: float) -> Floats:
        return self._by_group(part.positions(p) for part in self.parts)

    def floors(self) -> Floats:
        return self._by_group(part.floor for part in self.parts)

    def ceilings(self) -> Floats:
        return self._by_group(part.ceiling for part in self.parts)

    def probability(self, group: int, positions: Floats) -> Floats:
        """Of a success as the table counts them, whichever the direction."""
        rising = np.concatenate([part.probability(group, positions) for part in self.parts])
        return 1 - rising if self.is_falling else rising

    def _by_group(self, arrays: Iterable[Floats]) -> Floats:
        groups = len(self.assay.groups)
        return np.concatenate([np.broadcast_to(some, (len(some), groups)) for some in arrays])
