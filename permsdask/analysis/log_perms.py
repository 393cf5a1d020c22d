"""Permutation numbers, draw by draw."""

import functools
import math
import sys
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws, check_shapes, checked_block, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.reductions.weighing import count, count_values
from permsdask.stores.reading.pooled import is_several, open_stored
from permsdask.stores.reading.stored import Stored, StoredSpan
from permsdask.support.arrays import Floats

# A task should outlast its scheduling, but a small store should still spread over a cluster.
_MOST_BYTES_IN_TASK, _FEWEST_TASKS = 2**28, 32


def log_perms(draws: Any, data: Responses) -> Any:
    """log w for each draw, or -inf where w is zero. No log_weight, n! or binomials enter.

    The log ML of prior draws is the log of the mean w, less log n!. For a grouped table, add the
    log of each row's binomial coefficient, C(trials, successes). With strata, take off the log
    factorial of each stratum's trials in place of log n!.

    NumPy in gives NumPy out, computed on this thread. Dask or Zarr in gives a lazy Dask array.
    A list of stores gives the rows of one after another.

    >>> data = Responses(t=[2, 3, 3, 4, 1, 2, 3], y=[1, 1, 1, 1, 0, 0, 0])
    >>> np.exp(log_perms([[0.5, 1.5, 1.5, 1.5, 2.5, 3.5, 4.5]], data)).round()
    array([222.])
    """
    check_responses(data)
    fields = fields_of(draws)
    if "t" not in fields and _has_unknown_rows(fields["x"]):
        return _by_chunk(fields["x"], data)
    source = draws if is_several(draws) else Draws(fields["x"], fields.get("t"))
    stored = open_stored(source, data)
    stored.keep_only(("x", "t"))
    if stored.is_lazy and stored.rows:
        return _lazy(stored, data)
    return _count_span(data, stored.span(stored.edges, is_remote=False))


def _count_span(data: Responses, span: StoredSpan, *inputs: Any) -> Floats:
    counts = [np.empty(0)]
    for first, fields in span.blocks(*inputs):
        # The kernels find any NaN in passing, which saves a pass over both matrices.
        floats = {k: validate.as_floats(v, k, first, rounding=k != "t") for k, v in fields.items()}
        counts.append(count_values(floats["x"], floats.get("t"), data, first))
    return np.concatenate(counts)


def _lazy(stored: Stored, data: Responses) -> Any:
    """Each of its chunks is a task that reads and counts several blocks in turn."""
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    from permsdask.engine.tasks import fresh_key

    name, data_key = fresh_key("log_perms"), fresh_key("send-input")
    graph: dict[Any, Any] = {data_key: DataNode(data_key, data)}
    blocks, unit = len(stored.edges) - 1, stored.blocks_in_chunk
    fitting = _MOST_BYTES_IN_TASK // (stored.edges[1] * stored.row_bytes)
    step = unit * max(min(fitting, blocks // _FEWEST_TASKS) // unit, 1)
    unchunked = {key for key, reader in stored.readers.items() if not reader.chunk_edges}
    sizes = []
    for place, first in enumerate(range(0, blocks, step)):
        span = stored.span(stored.edges[first : first + step + 1], True, unchunked)
        inputs = map(TaskRef, span.needs)
        graph |= span.graph
        graph[name, place] = Task((name, place), _count_span, TaskRef(data_key), span, *inputs)
        sizes.append(span.edges[-1] - span.edges[0])
    return dask.array.Array(graph, name, (tuple(sizes),), meta=np.empty(0))


def _has_unknown_rows(x: Any) -> bool:
    lazy = "dask.array" in sys.modules and isinstance(x, sys.modules["dask.array"].Array)
    return lazy and x.ndim == 2 and math.isnan(x.shape[0]) and not math.isnan(x.shape[1])


def _by_chunk(x: Any, data: Responses) -> Any:
    """Finding the row counts would mean computing, so leave them unknown."""
    from permsdask.engine.tasks import fresh_key
    from permsdask.stores.reading.dask_reader import guarded

    check_shapes({"x": x.shape}, data)
    count_chunk, name = functools.partial(_count_chunk, data), fresh_key("log_perms")
    return guarded(x).map_blocks(count_chunk, drop_axis=1, meta=np.empty(0), name=name)


def _count_chunk(data: Responses, chunk: Any, block_id: tuple[int, ...] = (0,)) -> Floats:
    try:
        return count(checked_block({"x": chunk}, 0), data, 0) if len(chunk) else np.empty(0)
    except ValueError as error:
        raise ValueError(f"In chunk {block_id[0]} of x, {error}") from None
