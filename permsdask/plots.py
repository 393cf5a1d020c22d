"""Pictures of results. Each function draws on the axes it is given, or new ones, and returns them.

They need matplotlib, the extra `permsdask[plot]`. Whatever is unreliable is drawn in orange and
labelled so, since a picture travels without the warnings of its run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.models.covariates import CovariateModel
from permsdask.support.arrays import Array, Floats
from permsdask.support.extras import require
from permsdask.weights.diagnostics import with_error
from permsdask.weights.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from permsdask.analysis.changepoint import Changepoint
    from permsdask.data.responses import Responses

__all__ = ["changepoint", "comparison", "convergence", "curve", "study"]

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#444444"
_GRID_POINTS = 200
# Without these, matplotlib reads a name such as "$5 or $6" as a formula.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def curve(
    result: Evidence, ax: Axes | None = None, *, interval: float = 0.9, log_level: bool = False
) -> Axes:
    """The observed proportions, with the posterior mean of P(y = 1) and a pointwise band.

    For built-in models with fixed thresholds or one covariate. `log_level=True` says that the
    data's levels are natural logs, and shows the original units on a logarithmic axis.
    """
    _check_evidence(result)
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

    ax, colour = _axes(ax), _colour(result.reliable)
    ax.plot(grid, band["mean"], color=colour, label="posterior mean")
    label = f"{100 * interval:g}% credible band"
    ax.fill_between(grid, band["lower"], band["upper"], color=colour, alpha=0.2, lw=0, label=label)
    hidden = int(trials[~finite].sum())
    ax.scatter(
        x[finite],
        (successes / trials)[finite],
        s=8 + 32 * (trials[finite] - 1) / max(trials[finite].max() - 1, 1),
        color=_GREY,
        alpha=0.75,
        linewidths=0,
        zorder=3,
        label="observed" + f" ({hidden:,} trials lie off the axis)" * (hidden > 0),
    )
    if log_level:
        _log_axis(ax, decades=float(np.log10(grid[-1]) - np.log10(grid[0])))
    ax.set_xlabel(name, **_LITERAL)
    ax.set(ylabel="probability of a response", ylim=(-0.04, 1.04))
    ax.legend(loc="best", bbox_to_anchor=(0, 0.06, 1, 0.88))  # Clear of the marks at 0 and 1.
    _title(ax, f"log ML = {with_error(result.log_ml, result.se)}", result.reliable)
    return ax


def convergence(result: Evidence, ax: Axes | None = None) -> Axes:
    """The running log ML against the number of draws, within two standard errors."""
    _check_evidence(result)
    draws, log_ml, se = np.array(result.trace, dtype=float).T
    known = np.isfinite(log_ml)
    ax, colour = _axes(ax), _colour(result.reliable)
    ax.set(xscale="log", xlabel="draws", ylabel="log ML", xlim=(draws[0] / 1.5, draws[-1] * 1.5))
    if known.any():
        x, y, error = draws[known], log_ml[known], 2 * se[known]
        ax.plot(x, y, ".-", color=colour, label="estimate")
        ax.fill_between(x, y - error, y + error, color=colour, alpha=0.2, lw=0, label="+/- 2 se")
        # A band has no width where there is only one point.
        ax.errorbar(x[-1], y[-1], error[-1], color=colour, capsize=3)
        ax.ticklabel_format(axis="y", useOffset=False)
    else:
        ax.set_yticks([])
    if not known.all():
        last_empty = draws[~known].max()
        ax.axvspan(draws[0] / 1.5, last_empty, color="0.9", label="no non-zero draw: log ML = -inf")
    ax.legend()
    _title(ax, f"log ML = {with_error(result.log_ml, result.se)}", result.reliable)
    return ax


def comparison(table: Any, ax: Axes | None = None) -> Axes:
    """The table from `compare`: log Bayes factors within two standard errors, the best on top."""
    _check_table(table, "compare", ("log_bf", "log_bf_se", "probability", "reliable"))
    table = table.sort_values("log_bf", ascending=False, kind="stable")
    ax, notes = _axes(ax, rows=len(table)), []
    ax.axvline(0, color="0.8", lw=1)
    for place, row in enumerate(table.itertuples()):
        colour = _colour(row.reliable)
        note = f"P = {row.probability:.3g}" + "\nunreliable" * (not row.reliable)
        if np.isfinite(row.log_bf):
            ax.errorbar(row.log_bf, place, xerr=2 * row.log_bf_se, fmt="o", color=colour, capsize=3)
        else:
            note += ":\nno non-zero draw"
        notes.append((note, colour))
    _label_rows(ax, list(table.index), notes)
    ax.set_xlabel("log Bayes factor against the highest evidence, +/- 2 se")
    _title(ax, "Model comparison", bool(table["reliable"].all()))
    return ax


def changepoint(result: Changepoint, ax: Axes | None = None) -> Axes:
    """The posterior of tau, the number of trials before the change, given that there is one."""
    if not hasattr(result, "tau"):
        raise TypeError(f"result must come from changepoint, not be {type(result).__name__}.")
    ax = _axes(ax)
    edges = np.append(result.tau, result.tau[-1] + 1) - 0.5
    if result.mode is None:
        ax.text(0.5, 0.5, "no draw fits the data", ha="center", transform=ax.transAxes)
        ax.set(xlim=(edges[0], edges[-1]), yticks=[])
    else:
        ax.stairs(result.probability, edges, fill=True, color=_colour(result.reliable))
        top = result.probability.max()
        ax.plot(result.mode, 1.03 * top, "v", color=_GREY, label=f"mode: {result.mode}")
        ax.legend()
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="trials before the change", ylabel="probability, given a change")
    summary = f"Bayes factor {result.bayes_factor:.3g}, P(change) = {result.change_probability:.3g}"
    _title(ax, summary, result.reliable)
    return ax


def study(table: Any, ax: Axes | None = None) -> Axes:
    """The table from `study`: a dot for each run's log ML, and each case's mean and sd.

    Runs that failed or gave -inf cannot be drawn or averaged, so they are counted at the side.
    """
    _check_table(table, "study", ("case", "log_ml", "reliable"))
    codes, cases = table["case"].factorize(use_na_sentinel=False)
    ax, notes = _axes(ax, rows=len(cases)), []
    for place in range(len(cases)):
        log_ml = table["log_ml"].to_numpy(float)[codes == place]
        reliable = table["reliable"].to_numpy(bool)[codes == place]
        known = np.isfinite(log_ml)
        heights = place + np.random.default_rng(0).uniform(-0.2, 0.2, len(log_ml))
        for kind in (True, False):
            some = known & (reliable == kind)
            ax.scatter(log_ml[some], heights[some], s=12, color=_colour(kind), alpha=0.6, lw=0)
        lines = []
        if known.sum() > 1:
            mean, sd = log_ml[known].mean(), log_ml[known].std(ddof=1)
            ax.errorbar(mean, place + 0.3, xerr=sd, fmt="d", ms=4, color=_GREY, capsize=3)
            lines.append(f"mean {mean:.3f}, sd {sd:.2g}")
        faults = {
            "unreliable": known & ~reliable,
            "at -inf, left out": np.isneginf(log_ml),
            "failed": np.isnan(log_ml),
        }
        lines += [f"{hit.sum()} of {len(hit)} {what}" for what, hit in faults.items() if hit.any()]
        notes.append(("\n".join(lines), _colour(reliable.all())))
    _label_rows(ax, list(cases), notes)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("log ML of each run, with the mean +/- 1 sd")
    _title(ax, f"Spread of {len(table):,} runs", reliable=True)
    return ax


def _check_evidence(result: object) -> None:
    if not isinstance(result, Evidence):
        raise TypeError(f"result must come from estimate, not be {type(result).__name__}.")


def _check_table(table: Any, maker: str, columns: tuple[str, ...]) -> None:
    if not set(columns) <= set(getattr(table, "columns", ())):
        raise TypeError(f"table must be the DataFrame from {maker}, with {', '.join(columns)}.")
    if not len(table):
        raise ValueError("table has no rows, so there is nothing to draw.")


def _levels(result: Evidence) -> tuple[Floats, str]:
    """Where each row of the data lies on the curve's axis, and the name of that axis."""
    model, data = result.posterior.curve, result.data
    name = (data.columns or {}).get("level", "level")
    if model is None:
        raise ValueError(
            "There is no curve to draw: stored draws and plain simulators do not say what theirs "
            "is. Use a built-in model, or models.Parametric with a cdf."
        )
    if isinstance(model, CovariateModel):
        width = model.covariates.shape[1]
        if width != 1:
            raise ValueError(
                f"There is no curve to draw: the model has {width} covariates, and a curve needs "
                "exactly one. Use result.posterior.predict at the points of interest."
            )
        covariate = model.covariates[:, 0]
        if model.names:
            return covariate, str(model.names[0])
        is_level = data.t is not None and np.array_equal(covariate, data.t)
        return covariate, name if is_level else "covariate"
    if data.t is None:
        raise ValueError("There is no curve to draw: the data have no levels to put it against.")
    return data.t, name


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


def _axes(ax: Axes | None, rows: int | None = None) -> Axes:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        height = 4.0 if rows is None else min(1.4 + 0.65 * rows, 30)
        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _colour(reliable: Any) -> str:
    return _BLUE if reliable else _ORANGE


def _title(ax: Axes, text: str, reliable: bool) -> None:
    if reliable:
        ax.set_title(text)
    else:
        ax.set_title(f"UNRELIABLE: {text}", color=_ORANGE)


def _label_rows(ax: Axes, names: list[Any], notes: list[tuple[str, str]]) -> None:
    """Names down the left side, and (text, colour) notes down the right."""
    ax.set_yticks(range(len(names)), [str(name) for name in names], **_LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)
    for place, (text, colour) in enumerate(notes):
        where = ax.get_yaxis_transform()
        ax.text(1.02, place, text, color=colour, size="small", va="center", transform=where)


def _log_axis(ax: Axes, decades: float) -> None:
    """Ticks that read as doses do: 0.5, 1, 2, rather than powers of ten."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    ax.set_xscale("log")
    if decades < 1:
        ax.xaxis.set_major_locator(ticker.AutoLocator())
    elif decades < 3:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
