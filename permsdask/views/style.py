"""What all the pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from permsdask.results.evidence import Evidence
from permsdask.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#444444"
# Without these, matplotlib reads a name such as "$5 or $6" as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def check_evidence(result: object) -> None:
    if not isinstance(result, Evidence):
        raise TypeError(f"result must come from estimate, not be {type(result).__name__}.")


def new_axes(ax: Axes | None, rows: int | None = None) -> Axes:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        height = 4.0 if rows is None else min(1.4 + 0.65 * rows, 30)
        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour_for(reliable: Any) -> str:
    return BLUE if reliable else ORANGE


def set_title(ax: Axes, text: str, reliable: bool) -> None:
    if reliable:
        ax.set_title(text)
    else:
        ax.set_title(f"UNRELIABLE: {text}", color=ORANGE)


def log_axis(ax: Axes, decades: float) -> None:
    """Ticks that read as doses do: 0.5, 1, 2, rather than powers of ten."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    ax.set_xscale("log")
    if decades < 1:
        ax.xaxis.set_major_locator(ticker.AutoLocator())
    elif decades < 3:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
