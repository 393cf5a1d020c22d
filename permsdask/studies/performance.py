"""How well the methods of a simulation study estimate what is known to be true.

The measures and their Monte Carlo errors follow Morris, White and Crowther (2019), "Using
simulation studies to evaluate statistical methods".
"""

import math
import re
from typing import Any

import numpy as np

from permsdask.support.arrays import Floats
from permsdask.support.fingerprint import fingerprint

MEASURES = ("bias", "empirical_se", "rmse", "coverage", "width")


def performance(table: Any) -> Any:
    """Sum up the table from `simulation_study`: a row for each scenario, method and `quantity`.

    A quantity NAME has a column `true_NAME`, and its estimates in NAME. Its intervals, if any, are
    in `NAME_lower` and `NAME_upper`.

    runs, failures  all runs; and those that raised, or lack a finite estimate or an interval.
                    The measures leave failures out, so many of them make a method look too good
    bias            the mean error, where an error is the estimate less that run's truth
    empirical_se    the sd of the errors
    rmse            the root of their mean square
    coverage        the share of intervals that hold the truth
    width           their mean length

    Each has its Monte Carlo standard error in a column that ends in `_mcse`.
    """
    import pandas as pd

    columns = list(getattr(table, "columns", ()))
    if not {"run", "method", "error"} <= set(columns):
        raise TypeError("table must be the DataFrame from simulation_study.")
    before, after = columns[: columns.index("run")], columns[columns.index("run") :]
    quantities = [name.removeprefix("true_") for name in after if str(name).startswith("true_")]
    # An index that was saved with the table is no part of a scenario.
    scenario = [
        c
        for c in before
        if not re.fullmatch(r"index|Unnamed: \d+", str(c)) or not table[c].is_unique
    ]
    codes = pd.DataFrame({name: _codes(table[name]) for name in (*scenario, "method")})
    if "data_seed" in after:
        _refuse_repeats(codes.assign(data_seed=table["data_seed"].to_numpy()))
    figures = {name: _figures(table, name, before) for name in quantities}
    raised, rows = table["error"].notna().to_numpy(), []
    for _, some in codes.groupby(list(codes), sort=True):
        head = {name: table[name].iloc[some.index[0]] for name in (*scenario, "method")}
        for name, values in figures.items():
            if found := _measured(values[:, some.index], raised[some.index]):
                clashes = head.keys() & {"quantity", *found}
                own = {f"scenario_{k}" if k in clashes else k: v for k, v in head.items()}
                rows.append(own | {"quantity": name} | found)
    if not rows:
        raise ValueError(
            "No method estimates a quantity whose truth is known. Have generate return "
            "(data, {'ed50': true value}), and a method give an estimate of the same name."
        )
    return pd.DataFrame(rows)


def _refuse_repeats(runs: Any) -> None:
    if repeats := int((runs.duplicated() & runs["data_seed"].notna()).sum()):
        raise ValueError(
            f"{repeats:,} rows repeat another's scenario, method and data, and would make the "
            "Monte Carlo errors too small. Studies with one seed share their runs. Keep only the "
            "longer study, or give each its own seed."
        )


def _codes(column: Any) -> Any:
    """Numbers in order of appearance. A scenario's values may be lists."""
    if column.dtype == object:
        known = {key: fingerprint(value) for key, value in {id(v): v for v in column}.items()}
        column = column.map(lambda value: known.get(id(value)) or fingerprint(value))
    return column.factorize(use_na_sentinel=False)[0]


def _figures(table: Any, name: str, scenario: list[Any]) -> Floats:
    """The truth, the estimate, and the ends of its interval; NaN where there is none."""
    import pandas as pd

    def numbers(*spellings: str) -> Floats:
        own = (f"result_{s}" if s in scenario else s for s in spellings)
        column = next((table[s] for s in own if s in table), pd.Series(np.nan, table.index))
        return np.asarray(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))

    stem, bracket, group = name.partition("[")
    ends = (numbers(f"{name}_{e}", f"{stem}_{e}{bracket}{group}") for e in ("lower", "upper"))
    return np.stack((numbers(f"true_{name}"), numbers(name), *ends))


@np.errstate(all="ignore")
def _measured(figures: Floats, raised: Any) -> dict[str, float]:
    """Empty if the method has nothing to say of this quantity."""
    truth, estimate, lower, upper = figures
    has_estimate, has_interval = ~np.isnan(estimate), ~np.isnan(lower) & ~np.isnan(upper)
    asked = raised | ~np.isnan(truth)
    if not (raised.all() or ((has_estimate | has_interval) & asked).any()):
        return {}
    good = asked & ~raised
    if has_estimate.any():
        good &= np.isfinite(estimate)
    if has_interval.any():
        good &= has_interval
    errors, runs = (estimate - truth)[good], int(good.sum())
    covered = np.where(has_interval, (lower <= truth) & (truth <= upper), np.nan)[good]
    (square, square_error), (coverage, _) = _mean(errors**2), _mean(covered)
    measures = (
        _mean(errors),
        _sd(errors),
        (math.sqrt(square), square_error / (2 * math.sqrt(square) or 1)),
        (coverage, math.sqrt(coverage * (1 - coverage) / max(runs, 1))),
        _mean((upper - lower)[good]),
    )
    row: dict[str, float] = {"runs": int(asked.sum()), "failures": int(asked.sum()) - runs}
    for name, (value, mcse) in zip(MEASURES, measures, strict=True):
        row |= {name: value, f"{name}_mcse": mcse}
    return row


def _mean(values: Floats) -> tuple[float, float]:
    mean = float(values.mean()) if len(values) else math.nan
    return mean, _sd(values)[0] / math.sqrt(len(values) or 1)


def _sd(values: Floats) -> tuple[float, float]:
    """Its error uses the fourth moment. The usual sd / sqrt(2 (n - 1)) holds only for a normal."""
    if (n := len(values)) < 2:
        return math.nan, math.nan
    sd, fourth = values.std(ddof=1), np.mean((values - values.mean()) ** 4)
    return float(sd), float(np.sqrt((fourth - sd**4 * (n - 3) / (n - 1)) / n) / (2 * sd or 1))
