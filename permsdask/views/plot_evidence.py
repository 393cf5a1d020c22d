"""Estimates of the evidence: along a run, between models, and over many runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.results.evidence import Evidence
from permsdask.views.style import (
    GREY,
    LITERAL,
    check_evidence,
    colour_for,
    log_ml_title,
    new_axes,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(result: Evidence, ax: Axes | None = None) -> Axes:
    """The running log ML against the number of draws, within two standard errors."""
    check_evidence(result)
    draws, log_ml, se = np.array(result.trace, dtype=float).T
    known = np.isfinite(log_ml)
    ax, colour = new_axes(ax), colour_for(result.reliable)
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
    set_title(ax, log_ml_title(result), result.reliable)
    return ax


def comparison(table: Any, ax: Axes | None = None) -> Axes:
    """The table from `compare`: log Bayes factors within two standard errors, the best on top."""
    _check_table(table, "compare", ("log_bf", "log_bf_se", "probability", "reliable"))
    table = table.sort_values("log_bf", ascending=False, kind="stable")
    ax, notes = new_axes(ax, rows=len(table)), []
    ax.axvline(0, color="0.8", lw=1)
    for place, row in enumerate(table.itertuples()):
        colour = colour_for(row.reliable)
        note = f"P = {row.probability:.3g}" + "\nunreliable" * (not row.reliable)
        if np.isfinite(row.log_bf):
            ax.errorbar(row.log_bf, place, xerr=2 * row.log_bf_se, fmt="o", color=colour, capsize=3)
        else:
            note += ":\nno non-zero draw"
        notes.append((note, colour))
    _label_rows(ax, list(table.index), notes)
    ax.set_xlabel("log Bayes factor against the highest evidence, +/- 2 se")
    set_title(ax, "Model comparison", bool(table["reliable"].all()))
    return ax


def study(table: Any, ax: Axes | None = None) -> Axes:
    """The table from `study`: a dot for each run's log ML, and each case's mean and sd.

    Runs that failed or gave -inf cannot be drawn or averaged, so they are counted at the side.
    """
    _check_table(table, "study", ("case", "log_ml", "reliable"))
    codes, cases = table["case"].factorize(use_na_sentinel=False)
    ax, notes = new_axes(ax, rows=len(cases)), []
    for place in range(len(cases)):
        log_ml = table["log_ml"].to_numpy(float)[codes == place]
        reliable = table["reliable"].to_numpy(bool)[codes == place]
        known = np.isfinite(log_ml)
        heights = place + np.random.default_rng(0).uniform(-0.2, 0.2, len(log_ml))
        for kind in (True, False):
            some = known & (reliable == kind)
            ax.scatter(log_ml[some], heights[some], s=12, color=colour_for(kind), alpha=0.6, lw=0)
        lines = []
        if known.sum() > 1:
            mean, sd = log_ml[known].mean(), log_ml[known].std(ddof=1)
            ax.errorbar(mean, place + 0.3, xerr=sd, fmt="d", ms=4, color=GREY, capsize=3)
            lines.append(f"mean {mean:.3f}, sd {sd:.2g}")
        faults = {
            "unreliable": known & ~reliable,
            "at -inf, left out": np.isneginf(log_ml),
            "failed": np.isnan(log_ml),
        }
        lines += [f"{hit.sum()} of {len(hit)} {what}" for what, hit in faults.items() if hit.any()]
        notes.append(("\n".join(lines), colour_for(reliable.all())))
    _label_rows(ax, list(cases), notes)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("log ML of each run, with the mean +/- 1 sd")
    set_title(ax, f"Spread of {len(table):,} runs", reliable=True)
    return ax


def _check_table(table: Any, maker: str, columns: tuple[str, ...]) -> None:
    if not set(columns) <= set(getattr(table, "columns", ())):
        raise TypeError(f"table must be the DataFrame from {maker}, with {', '.join(columns)}.")
    if not len(table):
        raise ValueError("table has no rows, so there is nothing to draw.")


def _label_rows(ax: Axes, names: list[Any], notes: list[tuple[str, str]]) -> None:
    """Names down the left side, and (text, colour) notes down the right."""
    ax.set_yticks(range(len(names)), [str(name) for name in names], **LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)
    for place, (text, colour) in enumerate(notes):
        where = ax.get_yaxis_transform()
        ax.text(1.02, place, text, color=colour, size="small", va="center", transform=where)
