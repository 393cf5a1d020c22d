"""Draws with w > 0 wait until they fill the lanes of the recurrence, and are then counted."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.kernels import ranking
from permsdask.kernels.compiling import FLOAT, INT, OUT_1D, OUT_2D, kernel
from permsdask.kernels.full_band import LARGEST_UNSCALED_N, count_full
from permsdask.kernels.lanes import WIDTH, splat
from permsdask.kernels.narrow_band import band_for, count_narrow
from permsdask.kernels.recurrence import DRAWS, LOG_W, WAITING, work_for
from permsdask.support.arrays import Floats

_NO_BAND = np.empty((0, 0))


def count(
    kind: str, source: tuple[Any, ...], n: int, ones: int, lost_share: float | None
) -> Floats:
    """log w of each draw of a source of that kind (ranking.py).

    With `lost_share`, it counts within a band that loses no more of w.
    """
    log_w = np.empty(len(source[0]))
    if lost_share is None:
        way, band = "scaled" if n > LARGEST_UNSCALED_N else "unscaled", (0.0, _NO_BAND)
    else:
        way, band = "narrow", (lost_share, band_for(n))
    _kernel_for(kind, way)(source, n, ones, work_for(n), *band, log_w)
    return log_w


@functools.cache
def _kernel_for(kind: str, way: str) -> Callable[..., None]:
    """Numba drops the branches that these rule out, so a call compiles only what it needs."""
    of_cells, of_values = kind == "cells", kind == "values"
    is_narrow, is_scaled = way == "narrow", way == "scaled"

    def counting(
        source: Any, n: int, ones: int, work: Floats, lost_share: float, band: Floats, log_w: Floats
    ) -> None:
        ranks, draw_in_lane, held = work[WAITING], work[DRAWS], 0
        for draw in range(len(log_w)):
            if of_cells:
                log_w[draw] = ranking.from_cells(source, draw, ranks[held:])
            elif of_values:
                log_w[draw] = ranking.from_values(source, draw, ranks[held:])
            else:
                log_w[draw] = ranking.from_own_thresholds(source, draw, ranks[held:])
            draw_in_lane[held] = draw
            held += log_w[draw] == ranking.FITS
            if held < WIDTH and (held == 0 or draw + 1 < len(log_w)):
                continue
            ranking.unpack(ranks, held, n, work)
            if is_narrow:
                count_narrow(splat(n), splat(ones), lost_share, work, band)
            else:
                count_full(splat(n), splat(ones), is_scaled, work)
            for lane in range(held):
                log_w[int(draw_in_lane[lane])] = work[LOG_W, lane]
            held = 0

    # Numba's cache has a file for each name.
    counting.__qualname__ = f"count_{kind}_{way}"
    return kernel(ranking.SOURCES[kind], INT, INT, OUT_2D, FLOAT, OUT_2D, OUT_1D)(counting)
