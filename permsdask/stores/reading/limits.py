"""A few bytes of metadata can declare any size, so sizes are checked before memory is taken."""

import math
from collections.abc import Sequence

MOST_ROW_BYTES = 2**27
_MOST_CHUNKS, _MOST_BYTES = 2**22, 2**46


def check_declared(name: str, shape: Sequence[int], chunks: Sequence[int] | None = None) -> None:
    import psutil

    declared = f"{name} declares the shape {tuple(shape)}"
    if chunks:
        declared += f" in chunks of {tuple(chunks)}"
    remedy = "If its metadata is not damaged,"
    if 8 * math.prod(shape) > _MOST_BYTES or 8 * math.prod(shape[1:]) > MOST_ROW_BYTES:
        raise ValueError(
            f"{declared}, but the limits are 128 MiB a draw and 64 TiB in all. {remedy} split it."
        )
    if not chunks:
        return
    if (
        math.prod(math.ceil(a / max(b, 1)) for a, b in zip(shape, chunks, strict=True))
        > _MOST_CHUNKS
    ):
        raise ValueError(
            f"{declared}, but the limit is {_MOST_CHUNKS:,} chunks. {remedy} write larger ones."
        )
    if 8 * math.prod(chunks) > psutil.virtual_memory().total:
        raise ValueError(
            f"{declared}, and one would not fit in memory. {remedy} write smaller ones."
        )
