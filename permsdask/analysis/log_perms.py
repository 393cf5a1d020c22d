"""Permutation numbers, draw by draw."""

import functools
import itertools
import math
import sys
from typing import Any

import numpy as np

from permsdask.data.draws import Draws, check_shapes, checked_block, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.reductions.weighing import count
from permsdask.stores.stored import Stored, read_block
from permsdask.support.arrays import Floats


def log_perms(draws: Any, data: Responses) -> Any:
    """log w for each draw, or -inf where w is zero. No log_weight, n! or binomials enter.

    NumPy in gives NumPy out, computed on this thread. Dask or Zarr in gives a lazy Dask array.

    >>> data = Responses(t=[2, 3, 3, 4, 1, 2, 3], y=[1, 1, 1, 1, 0, 0, 0])
    >>> np.exp(log_perms([[0.5, 1.5, 1.5, 1.5, 2.5, 3.5, 4.5]], data)).round()
    array([222.])
    """
    check_responses(data)
    fields = fields_of(draws)
    if "t" not in fields and _has_unknown_rows(fields["x"]):
        return _by_chunk(fields["x"], data)
    stored = Stored(Draws(fields["x"], fields.get("t")), data)
    stored.readers = {k: reader for k, reader in stored.readers.items() if k in ("x", "t")}
    spans = list(itertools.pairwise(stored.edges))
    if stored.is_lazy and spans:
        return _lazy(stored, spans, data)
    parts = [_count_rows(data, start, *stored.slices(start, stop, {})) for start, stop in spans]
    return np.concatenate([np.empty(0), *parts])


def _count_rows(data: Responses, first_row: int, *slices: Any) -> Floats:
    return count(checked_block(read_block(*slices), first_row), data, first_row)


def _lazy(stored: Stored, spans: list[tuple[int, int]], data: Responses) -> Any:
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    from permsdask.engine.tasks import fresh_key

    name, data_key = fresh_key("read-and-count"), fresh_key("send-input")
    graph: dict[Any, Any] = {data_key: DataNode(data_key, data)}
    unchunked = [key for key, reader in stored.readers.items() if not reader.chunk_edges]
    for block, (start, stop) in enumerate(spans):
        slices = stored.slices(start, stop, graph, unchunked)
        graph[name, block] = Task((name, block), _count_rows, TaskRef(data_key), start, *slices)
    chunks = (tuple(stop - start for start, stop in spans),)
    return dask.array.Array(graph, name, chunks, meta=np.empty(0))


def _has_unknown_rows(x: Any) -> bool:
    lazy = "dask.array" in sys.modules and isinstance(x, sys.modules["dask.array"].Array)
    return lazy and x.ndim == 2 and math.isnan(x.shape[0]) and not math.isnan(x.shape[1])


def _by_chunk(x: Any, data: Responses) -> Any:
    """Finding the row counts would mean computing, so leave them unknown."""
    from permsdask.engine.tasks import fresh_key

    check_shapes({"x": x.shape}, data)
    count_chunk = functools.partial(_count_chunk, data)
    return x.map_blocks(
        count_chunk, drop_axis=1, meta=np.empty(0), name=fresh_key("read-and-count")
    )


def _count_chunk(data: Responses, chunk: Any, block_id: tuple[int, ...] = (0,)) -> Floats:
    try:
        return count(checked_block({"x": chunk}, 0), data, 0) if len(chunk) else np.empty(0)
    except ValueError as error:
        raise ValueError(f"In chunk {block_id[0]} of x, {error}") from None
