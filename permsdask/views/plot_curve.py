"""The response curve of one estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from permsdask.data.responses import Responses
from permsdask.results.evidence import Evidence
from permsdask.results.simulated_curve import SimulatedCurve
from permsdask.support.arrays import Array, Floats
from permsdask.support.remedies import option
from permsdask.support.wording import number, with_error
from permsdask.views.style import (
    GREY,
    LITERAL,
    check_evidence,
    colour_for,
    log_ticks,
    new_axes,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_POINTS = 200


def curve(
    result: Evidence, ax: Axes | None = None, *, interval: float = 0.9, log_level: bool = False
) -> Axes:
    """The observed proportions, with the posterior mean of P(y = 1) and a pointwise band.

    For models with fixed thresholds or one covariate. `log_level=True` says that the data's
    levels are natural logs, and shows the original units on a logarithmic axis.
    """
    check_evidence(result)
    levels, name = _levels(result)
    x, successes, trials = _observed(levels, result.data)
    finite = np.isfinite(x)
    if not finite.any():
        raise ValueError("There is no curve to draw: none of the tested levels is finite.")
    grid = _grid(x[finite])
    band = result.posterior.predict(grid, interval)
    if log_level:
        if np.abs(grid).max() > 700:
            raise ValueError("log_level=True needs levels that are logs, but these are too large.")
        x, grid = np.exp(x), np.exp(grid)

    ax, colour = new_axes(ax), colour_for(result.reliable)
    ax.plot(grid, band["mean"], color=colour, label="posterior mean")
    label = f"{100 * interval:g}% credible band"
    ax.fill_between(grid, band["lower"], band["upper"], color=colour, alpha=0.2, lw=0, label=label)
    hidden = int(trials[~finite].sum())
    ax.scatter(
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
    ax.legend(loc="best", bbox_to_anchor=(0, 0.06, 1, 0.88))  # Clear of the marks at 0 and 1.
    set_title(ax, f"log ML = {with_error(result.log_ml, result.se)}", result.reliable)
    return ax


def _levels(result: Evidence) -> tuple[Floats, str]:
    """Where each row of the data lies on the curve's axis, and the name of that axis."""
    model, data = result.posterior.curve, result.data
    if model is None:
        raise ValueError(
            "There is no curve to draw: stored draws and urns do not say what theirs is, nor does "
            f"a simulator without {option('adapt', True)}. Pass that, or use a built-in model."
        )
    if data.t is None and model.only_rises:
        raise ValueError("There is no curve to draw: the data have no levels to put it against.")
    points = model.points(None, data)
    if isinstance(model, SimulatedCurve):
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


def _grid(levels: Floats) -> Floats:
    """A nonparametric curve bends at the tested levels, so they are included if they are few."""
    low, high = levels.min(), levels.max()
    margin = 0.0 if low < high else abs(low) / 2 or 1.0
    grid = np.linspace(low - margin, high + margin, _GRID_POINTS)
    return np.union1d(grid, levels) if len(levels) <= _GRID_POINTS else grid
