"""The first draws of a run, unweighed.

Their parameters are a sample from the prior, for `sensitivity`. A corner of their values, under
"x", tells `compare` when two results rest on the same draws.
"""

import numpy as np

from permsdask.data.draws import Draws, fields_of
from permsdask.support.arrays import Params

ROWS, _MOST_VALUES, _CORNER = 4096, 2**17, 8


def opening_of(block: Draws, first_row: int, is_sorted: bool) -> Params:
    """Sorted draws begin with no fair sample."""
    fields = {name: v for name, v in fields_of(block).items() if name not in ("x", "t")}
    rows = min(ROWS, max(_MOST_VALUES // max(sum(v[0].size for v in fields.values()), 1), 256))
    is_wanted = first_row < rows and not is_sorted
    kept = {name: v[: rows - first_row].copy() for name, v in fields.items() if is_wanted}
    return kept if first_row else kept | {"x": block.x[:_CORNER, :_CORNER].copy()}


def joined(earlier: Params | None, later: Params | None) -> Params | None:
    if not (earlier and later):
        return earlier or later
    return {k: np.concatenate((v, later[k])) if k in later else v for k, v in earlier.items()}
