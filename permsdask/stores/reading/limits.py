"""Refuse arrays that are too large to read.

A few bytes of damaged metadata can declare any size, so sizes are checked before memory is taken.
"""

import math
from collections.abc import Sequence

# Higher limits admit larger stores, and let damaged metadata cost more before it is noticed.
# A block holds whole draws, so this one bounds a task's memory.
_MOST_BYTES_PER_DRAW = 2**27
# This one bounds the length of the list of blocks.
_MOST_BYTES_PER_ARRAY = 2**46
# This one bounds the time that it takes to look for missing chunks.
_MOST_CHUNKS = 2**22


def bytes_as_floats(shape: Sequence[int]) -> int:
    """Return the size of an array in double precision, to which all draws are converted."""
    return 8 * math.prod(shape)


def check_declared(name: str, shape: Sequence[int], chunks: Sequence[int] | None = None) -> None:
    import psutil

    declared = f"{name} declares the shape {tuple(shape)}"
    if chunks:
        declared += f" in chunks of {tuple(chunks)}"
    if_undamaged = "If its metadata is not damaged,"
    array_bytes = bytes_as_floats(shape)
    draw_bytes = bytes_as_floats(shape[1:])
    if array_bytes > _MOST_BYTES_PER_ARRAY or draw_bytes > _MOST_BYTES_PER_DRAW:
        raise ValueError(
            f"{declared}, but the limits are 128 MiB a draw and 64 TiB in all. "
            f"{if_undamaged} split it."
        )
    if not chunks:
        return
    chunk_count = math.prod(
        math.ceil(length / max(chunk_length, 1))
        for length, chunk_length in zip(shape, chunks, strict=True)
    )
    if chunk_count > _MOST_CHUNKS:
        raise ValueError(
            f"{declared}, but the limit is {_MOST_CHUNKS:,} chunks. "
            f"{if_undamaged} write larger ones."
        )
    if bytes_as_floats(chunks) > psutil.virtual_memory().total:
        raise ValueError(
            f"{declared}, and one would not fit in memory. {if_undamaged} write smaller ones."
        )
