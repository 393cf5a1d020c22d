"""A measure of a simulation study, by scenario and method."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.studies.scenarios import content_digest, label
from permsdask.views.style import BLUE, GREY, LITERAL, ORANGE, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Orange is kept for what is unreliable.
_COLOURS, _MARKERS = (BLUE, "#009e73", "#cc79a7", GREY, "#56b4e9"), "osD^vP"


def performance(
    table: Any,
    measure: str = "rmse",
    quantity: str | None = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The table from `performance`: a row for each scenario, and in it each method's `measure`
    within two Monte Carlo errors. `target` draws a line, as at an interval's nominal coverage.

    `quantity` is by default the first. Failed runs are counted at the side.
    """
    columns = list(getattr(table, "columns", ()))
    if not {"method", "quantity", "failures"} <= set(columns):
        raise TypeError("table must be the DataFrame from performance(simulation_study(...)).")
    measures = [name for name in columns if f"{name}_mcse" in columns]
    if measure not in measures:
        raise ValueError(f"measure must be one of {', '.join(measures)}, not {measure!r}.")
    quantities = list(table["quantity"].unique())
    if (quantity := quantity or quantities[0]) not in quantities:
        raise ValueError(f"quantity must be one of {quantities}, not {quantity!r}.")
    rows = table[table["quantity"] == quantity].to_dict("records")
    if all(np.isnan(row[measure]) for row in rows):
        raise ValueError(f"No method has a {measure} of {quantity}. Choose another measure.")
    names = _names([{k: row[k] for k in columns[: columns.index("method")]} for row in rows])
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    methods = list(dict.fromkeys(row["method"] for row in rows))

    ax, marks = new_axes(ax, rows=round(len(places) * max(len(methods) / 4, 0.6)) + 1), {}
    side: dict[str, Any] = {
        "size": "x-small",
        "va": "center",
        "transform": ax.get_yaxis_transform(),
    }
    for name, row in zip(names, rows, strict=True):
        number = methods.index(row["method"])
        height = places[name] + 0.7 * ((number + 0.5) / len(methods) - 0.5)
        style: dict[str, Any] = {
            "color": _COLOURS[number % len(_COLOURS)],
            "fmt": _MARKERS[number % len(_MARKERS)],
        }
        if np.isfinite(row[measure]):
            error = 2 * np.nan_to_num(row[f"{measure}_mcse"])
            marks[number] = ax.errorbar(row[measure], height, xerr=error, ms=5, capsize=2, **style)
        if row["failures"]:
            ax.text(1.01, height, f"{row['failures']} of {row['runs']} failed", c=ORANGE, **side)
    for place in range(1, len(places), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="0.95", lw=0, zorder=0)
    if target is not None or measure == "bias":
        ax.axvline(target or 0, color="0.6", lw=1, zorder=1)
    ax.set_yticks(range(len(places)), list(places), **LITERAL)
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.set_xlabel(f"{measure} of {quantity}, +/- 2 Monte Carlo errors", **LITERAL)
    handles, texts = [marks[n] for n in sorted(marks)], [str(methods[n]) for n in sorted(marks)]
    above: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": 4,
        "frameon": False,
    }
    for text in ax.legend(handles, texts, **above).get_texts():
        text.set(**LITERAL)
    return ax


def _names(scenarios: list[dict[str, Any]]) -> list[str]:
    """Those that print alike, such as two splines, are numbered."""
    pairs = [(label(scenario), content_digest(scenario)) for scenario in scenarios]
    alike: dict[str, list[str]] = {}
    for name, key in dict.fromkeys(pairs):
        alike.setdefault(name, []).append(key)
    return [
        f"{name} ({alike[name].index(key) + 1})" if len(alike[name]) > 1 else name
        for name, key in pairs
    ]
