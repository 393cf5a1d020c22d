"""The response curves of one estimate or of several."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.models.choice_curve import ChoiceCurve
from permsdask.results.bootstrap_curve import APPROXIMATE, BootstrapCurve
from permsdask.results.evidence import Evidence
from permsdask.results.simulated_curve import SimulatedCurve
from permsdask.support.arrays import Array, Floats
from permsdask.support.wording import number
from permsdask.views.style import (
    GREY,
    LITERAL,
    check_evidence,
    colour_for,
    distinct_colours,
    log_ml_title,
    log_ticks,
    new_axes,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_POINTS, _SIMULATED_POINTS = 200, 40


def curve(
    result: Evidence | Mapping[Any, Evidence],
    ax: Axes | None = None,
    *,
    interval: float = 0.9,
    log_level: bool = False,
) -> Axes:
    """The observed proportions, with the posterior mean of P(y = 1) and a pointwise band.

    For models with fixed thresholds or one covariate. `{name: result}` overlays several, which
    must be of the same data on one scale. `log_level=True` says that the data's levels are natural
    logs, and shows the original units on a logarithmic axis.
    """
    results = result if isinstance(result, Mapping) else {None: result}
    name, x, successes, trials = _shared_table(results)
    finite = np.isfinite(x)
    if not finite.any():
        raise ValueError("There is no curve to draw: none of the tested levels is finite.")
    is_dear = any(isinstance(each.posterior.curve, ChoiceCurve) for each in results.values())
    grid = _grid(x[finite], _SIMULATED_POINTS if is_dear else _GRID_POINTS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(APPROXIMATE))  # The legend says so.
        bands = [each.posterior.predict(grid, interval) for each in results.values()]
    if log_level:
        if np.abs(grid).max() > 700:
            raise ValueError("log_level=True needs levels that are logs, but these are too large.")
        x, grid = np.exp(x), np.exp(grid)

    ax = new_axes(ax)
    band_name = f"{100 * interval:g}% credible band"
    handles: list[Any] = []
    if isinstance(result, Mapping):
        colours = distinct_colours(len(results))
        for (key, each), band, colour in zip(results.items(), bands, colours, strict=True):
            label = _marked(str(key), band) + ("" if each.reliable else " (UNRELIABLE)")
            line, _ = _draw_band(ax, grid, band, colour, label, None)
            line.set_linestyle("-" if each.reliable else "--")
            handles.append(line)
        title = f"Posterior means, with {band_name}s"
    else:
        label = _marked("posterior mean", bands[0])
        handles += _draw_band(ax, grid, bands[0], colour_for(result.reliable), label, band_name)
        title = log_ml_title(result)
    hidden = int(trials[~finite].sum())
    marks = ax.scatter(
        x[finite],
        (successes / trials)[finite],
        s=8 + 32 * (trials[finite] - 1) / max(trials[finite].max() - 1, 1),
        color=GREY,
        alpha=0.75,
        linewidths=0,
        zorder=3,
        label="observed" + f" ({hidden:,} trials lie off the axis)" * (hidden > 0),
    )
    if log_level:
        ticks, minor = log_ticks(grid[0], grid[-1], most=9)
        ax.set_xscale("log")
        ax.set_xticks(ticks, map(number, ticks))
        ax.set_xticks(minor, [""] * len(minor), minor=True)
    ax.set_xlabel(name, **LITERAL)
    ax.set(ylabel="probability of a response", ylim=(-0.04, 1.04))
    # A name that begins with an underscore is left out of a legend, unless it is listed.
    listed = [*handles, marks] if isinstance(result, Mapping) else ax.get_legend_handles_labels()[0]
    clear_of_the_marks = (0, 0.06, 1, 0.88)
    legend = ax.legend(listed, ["?"] * len(listed), loc="best", bbox_to_anchor=clear_of_the_marks)
    for text, handle in zip(legend.get_texts(), listed, strict=True):
        text.set(text=handle.get_label(), **LITERAL)
    set_title(ax, title, all(each.reliable for each in results.values()))
    return ax


def _marked(label: str, band: Any) -> str:
    return f"{label} (approximate)" if band.attrs.get("approximate") else label


def _draw_band(
    ax: Axes, grid: Floats, band: Any, colour: Any, label: str, band_label: str | None
) -> tuple[Any, Any]:
    (line,) = ax.plot(grid, band["mean"], color=colour, label=label)
    ends = band["lower"], band["upper"]
    return line, ax.fill_between(grid, *ends, color=colour, alpha=0.2, lw=0, label=band_label)


def _shared_table(results: Mapping[Any, Evidence]) -> tuple[str, Floats, Array, Array]:
    """The name of the axis, and the levels, successes and trials that all the results have."""
    if not results:
        raise ValueError("There is no curve to draw: give at least one result of estimate.")
    tables = []
    for key, result in results.items():
        check_evidence(result)
        levels, name = _levels(result)
        tables.append((name, *_observed(levels, result.data)))
        first, last = (np.array(t[1:])[:, np.lexsort(t[1:])] for t in (tables[0], tables[-1]))
        if first.shape != last.shape or not np.allclose(first, last, rtol=1e-6, atol=0):
            raise ValueError(
                f"{next(iter(results))!r} and {key!r} have different data or scales, so they "
                "cannot share the axes. Draw each by itself."
            )
    return tables[0]


def _levels(result: Evidence) -> tuple[Floats, str]:
    """Where each row of the data lies on the curve's axis, and the name of that axis."""
    model, data = result.posterior.curve, result.data
    if model is None:
        try:
            model = result.posterior.known_curve()
        except ValueError as error:
            raise ValueError(f"There is no curve to draw. {error}") from None
    if data.t is None and model.only_rises:
        raise ValueError("There is no curve to draw: the data have no levels to put it against.")
    points = model.points(None, data)
    if isinstance(model, SimulatedCurve | BootstrapCurve):
        model.tested_range(data)  # It says why, if there is no one curve.
    if (width := points.size // len(points)) != 1:
        raise ValueError(
            f"There is no curve to draw: the model has {width} covariates, and a curve needs "
            "exactly one. Use result.posterior.predict at the points of interest."
        )
    is_level = data.t is not None and np.array_equal(points.ravel(), data.t)
    return points.ravel(), model.axis(data).column or ("level" if is_level else "covariate")


def _observed(levels: Floats, data: Responses) -> tuple[Floats, Array, Array]:
    """Levels, successes and trials. Single trials at one level would hide each other: pool them."""
    if data.is_grouped:
        tested = data.trials > 0
        return levels[tested], data.successes[tested], data.trials[tested]
    distinct, index = np.unique(levels, return_inverse=True)
    return distinct, np.bincount(index, data.successes), np.bincount(index)


def _grid(levels: Floats, points: int) -> Floats:
    """A nonparametric curve bends at the tested levels, so they are included if they are few."""
    low, high = levels.min(), levels.max()
    margin = 0.0 if low < high else abs(low) / 2 or 1.0
    grid = np.linspace(low - margin, high + margin, points)
    return np.union1d(grid, levels) if len(levels) <= points else grid
