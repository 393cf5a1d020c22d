"""`plots.fit`: the picture of a fit, on new axes or on the user's own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.lab.fit import panels
from permsdask.lab.fit.dose_result import DoseResult, figure_table
from permsdask.lab.fit.result import Fit
from permsdask.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fit(
    result: DoseResult,
    ax: Axes | None = None,
    *,
    interval: float = 0.9,
    groups: Any = None,
    p: Any = 0.5,
    absolute: bool = False,
    one_sided: bool = False,
) -> Axes:
    """Each group's proportions, mean curve and band, with the doses `p` and their ends beneath.

    `groups` is a list of those to draw. More than six get a panel each, unless `ax` is given, and
    so do the assays of `Fits`. The first panel is then returned.
    """
    if not isinstance(result, DoseResult):
        raise TypeError(f"result must come from fit, not be {type(result).__name__}.")
    table = figure_table(result, p, interval, absolute=absolute, one_sided=one_sided)
    chosen = None
    if ax is not None or groups is not None:
        if not isinstance(result, Fit):
            raise TypeError("ax and groups are for one assay. Choose it first, as result[name].")
        chosen = _group_numbers(result, groups)
        if ax is not None:
            return panels.on_axes(ax, table, chosen)
    figure = require("matplotlib.pyplot", "plot", "Plotting").figure(layout="constrained")
    return panels.fill(figure, table, chosen)


def _group_numbers(result: Fit, groups: Any) -> list[int]:
    """Of one name or a list of them. If none is named, of all."""
    if groups is None:
        groups = []
    if not isinstance(groups, list | tuple | np.ndarray):
        groups = [groups]
    numbers = [result.assay.group_number(name) for name in groups]
    return numbers or list(range(len(result.groups)))
