"""When a curve changed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from permsdask.changepoints.result import Changepoint
from permsdask.views.style import GREY, colour_for, new_axes, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def changepoint(result: Changepoint, ax: Axes | None = None) -> Axes:
    """The posterior of tau, the number of trials before the change, given that there is one."""
    if not hasattr(result, "tau"):
        raise TypeError(f"result must come from changepoint, not be {type(result).__name__}.")
    ax = new_axes(ax)
    edges = np.append(result.tau, result.tau[-1] + 1) - 0.5
    if result.mode is None:
        ax.text(0.5, 0.5, "no draw fits the data", ha="center", transform=ax.transAxes)
        ax.set(xlim=(edges[0], edges[-1]), yticks=[])
    else:
        ax.stairs(result.probability, edges, fill=True, color=colour_for(result.reliable))
        top = result.probability.max()
        ax.plot(result.mode, 1.03 * top, "v", color=GREY, label=f"mode: {result.mode}")
        ax.legend()
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="trials before the change", ylabel="probability, given a change")
    summary = f"Bayes factor {result.bayes_factor:.3g}, P(change) = {result.change_probability:.3g}"
    set_title(ax, summary, result.reliable)
    return ax
