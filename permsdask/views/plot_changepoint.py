"""When a curve changed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.changepoints.result import Changepoint
from permsdask.changepoints.segmentation import Segmentation
from permsdask.data.responses import Responses
from permsdask.views.style import GREY, LITERAL, colour_for, new_axes, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def changepoint(result: Changepoint | Segmentation, ax: Axes | None = None) -> Axes:
    """For `changepoint`, the posterior of tau given that there is a change. For `segment`, the
    responses with each segment's fit, and beneath them the probability of a change."""
    if isinstance(result, Segmentation):
        return _segments(result, new_axes(ax))
    if not hasattr(result, "tau"):
        kind = type(result).__name__
        raise TypeError(f"result must come from changepoint or segment, not be {kind}.")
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


def _segments(result: Segmentation, ax: Axes) -> Axes:
    data = result.data
    colour = colour_for(result.reliable)
    segments = result.segments
    figure = next((name for name in ("rate", "ed50") if name in segments), None)
    _responses(data, ax, by_level=figure != "rate" and data.t is not None)
    for tau in result.best:
        ax.axvline(tau + 0.5, color=GREY, linestyle=":", linewidth=1)
    if figure:
        edges = np.append(segments["start"], segments["stop"].iloc[-1]) + 0.5
        label = f"{'rate' if figure == 'rate' else 'ED50'}, with its 90% interval"
        ax.hlines(segments[figure], edges[:-1], edges[1:], color=colour, linewidth=2, label=label)
    low, high = ax.get_ylim()
    bottom = low - 0.45 * (high - low)
    if figure:  # An interval far beyond the levels must not squeeze them, so it runs off the edge.
        lower, upper = (segments[end].to_numpy().clip(bottom, high) for end in ("lower", "upper"))
        ax.stairs(upper, edges, baseline=lower, fill=True, color=colour, alpha=0.25)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(bottom, high)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, borderpad=0)
    ax.set_xlabel("row" if data.is_grouped else "trial")
    ax.locator_params(axis="x", integer=True)
    changes = len(result.best)
    share = result.changes["probability"][changes]
    number = {0: "No change", 1: "1 change"}.get(changes, f"{changes} changes")
    set_title(ax, f"{number}, with probability {share:.3g}\n", result.reliable)

    below = ax.twinx()
    probability = np.nan_to_num(result.probability.to_numpy())
    places = np.append(result.tau, result.tau[-1] + 1)
    below.stairs(probability, places, fill=True, color=colour, linewidth=0.8, edgecolor=colour)
    top = max(math.ceil(10 * probability.max()), 1) / 10
    below.set(ylim=(0, 3.6 * top), yticks=[0, top])
    below.set_ylabel("P(change)", loc="bottom")
    below.spines["top"].set_visible(False)
    below.spines["right"].set_bounds(0, top)
    return ax


def _responses(data: Responses, ax: Axes, by_level: bool) -> None:
    rows = np.flatnonzero(data.trials)
    shares = data.successes[rows] / data.trials[rows]
    size = float(np.clip(3000 / len(rows), 4, 25))
    if not by_level:
        marker = "o" if data.is_grouped else "|"
        ax.scatter(rows + 1, shares, 25, GREY, marker=marker, linewidths=0.6, label="responses")
        ax.set_ylabel("share of successes")
        return
    assert data.t is not None
    style: dict[str, Any] = {
        "cmap": "Greys",
        "vmin": 0,
        "vmax": 1,
        "edgecolors": GREY,
        "linewidths": 0.5,
    }
    ax.scatter(rows + 1, data.t[rows], size, shares, **style)
    for fill, label in ("black", "success"), ("white", "failure"):
        ax.scatter([], [], 25, fill, edgecolors=GREY, linewidths=0.5, label=label)
    level = (data.columns or {}).get("level", "level")
    ax.set_ylabel(f"log({level})" if data.log_level else level, **LITERAL)
