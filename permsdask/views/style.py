"""What all the pictures share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from permsdask.results.evidence import Evidence
from permsdask.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#444444"
_COLOURS = (BLUE, "#009e73", "#cc79a7", "#56b4e9", "#5d3a9b", "#999933")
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


def distinct_colours(count: int) -> list[Any]:
    """Orange is kept for what is unreliable."""
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return list(
        require("matplotlib", "plot", "Plotting").colormaps["viridis"].resampled(count).colors
    )


def log_ml_title(result: Evidence) -> str:
    """Where all the weights are the same, there is no error to show."""
    return f"log ML = {result.log_ml_text().removesuffix(' +/- 0.000000')}"


def set_title(ax: Axes, text: str, reliable: bool) -> None:
    if reliable:
        ax.set_title(text)
    else:
        ax.set_title(f"UNRELIABLE: {text}", color=ORANGE)


def log_ticks(low: float, high: float, most: int) -> tuple[list[float], list[float]]:
    """Ticks that read as doses do, and the minor ones."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)

    def multiples(*leading: float) -> list[float]:
        ticks = (float(f"{digit}e{power}") for power in powers for digit in leading)
        return [tick for tick in ticks if low <= tick <= high]

    if high / low < 10:
        locator = require("matplotlib.ticker", "plot", "Plotting").MaxNLocator
        even = locator(min(most, 7), steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(f"{tick:.12g}") for tick in even if low <= tick <= high], []
    minor = multiples(*range(1, 10)) if len(powers) <= most else []
    for ticks in (multiples(1, 2, 5), multiples(1, 3)):
        if len(ticks) <= most:
            return ticks, minor
    return multiples(1)[:: math.ceil(len(multiples(1)) / most)], minor
