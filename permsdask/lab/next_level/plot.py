"""A sensitivity test so far: its shots in order, the next level, and the wanted doses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from permsdask.lab.next_level.advice import BOUND, Advice, in_full, so_far
from permsdask.support.arrays import Floats
from permsdask.support.wording import dose_name
from permsdask.views.style import BLUE, GREY, LITERAL, ORANGE, new_axes, set_title
from permsdask.views.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = BLUE, "#009e73", "#cc79a7", "#e69f00"


def shots(advice: Advice, ax: Axes | None = None) -> Axes:
    """Responses are filled. Each dose is a line, in a band between its one-sided bounds."""
    if not isinstance(advice, Advice):
        raise TypeError(f"advice must come from next_level, not be {type(advice).__name__}.")
    ax, data, levels = new_axes(ax), advice.data, np.empty(0)
    if data is not None and data.t is not None:
        levels, rate, order = data.t, data.successes / data.trials, 1 + np.arange(len(data.t))
        ax.plot(order, levels, color="0.75", lw=0.8)
        kinds = (rate == 1, "full", "response"), (rate == 0, "none", "no response")
        for some, fill, label in (*kinds, (rate % 1 > 0, "bottom", "both")):
            if some.any():
                ax.plot(order[some], levels[some], "o", color=GREY, fillstyle=fill, label=label)
    label = f"next: {in_full(advice.level)}"
    ax.plot(len(levels) + 1, advice.level, "D", color=ORANGE, label=label, clip_on=False)
    if advice.log_level:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    lowest, highest = _reach(ax)
    for place, dose in enumerate(advice.doses.itertuples()):
        colour = _COLOURS[place % len(_COLOURS)]
        ends = np.clip([dose.lower, dose.median, dose.upper], lowest, highest)
        if lowest < dose.median < highest:
            ax.axhline(dose.median, color=colour, lw=1.2)
        label = f"{dose_name(dose.p)} with {BOUND:.0%} bounds"
        ax.axhspan(ends[0], ends[2], color=colour, alpha=0.15, lw=0, label=label)
    # An early bound may lie so far off that it would squash the shots. Its band runs off the plot.
    ax.set_ylim(*np.clip(ax.get_ylim(), lowest, highest))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(
        xlabel="shot" if data is None or data.trials.max() == 1 else "row",
        xlim=(0, len(levels) + 2),
    )
    ax.set_ylabel(printable(((data and data.columns) or {}).get("level", "level")), **LITERAL)
    ax.legend(loc="best", fontsize="small")
    set_title(ax, so_far(data), not advice.warnings)
    return ax


def _reach(ax: Axes) -> Floats:
    """Twice the height of what has been drawn, on either side of it."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    return np.asarray(
        scale.inverted().transform(np.array([3 * low - 2 * high, 3 * high - 2 * low]))
    )
