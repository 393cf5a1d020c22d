"""Notice the same subjects counted again: a death stays a death, so such counts never fall."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import Keys, Outcomes
from permsdask.lab.tables.grid import Cell, text_of
from permsdask.lab.tables.names import kind_of
from permsdask.lab.tables.table import Table

_TIME = re.compile(r"(\D*)(\d+(?:[.,]\d+)?) ?(\D*)")
_HOURS = {"min": 1 / 60, "h": 1, "st": 1, "d": 24, "j": 24, "t": 24, "w": 168, "sem": 168}
# A duration, or a time in seconds, is how long a stimulus lasted in a trial of its own.
_OF_A_STIMULUS = re.compile(r"dur|dauer|\b(m?s|sec)\b", re.I)
# Times that differ by less than this share of the last are one reading, taken a little late.
_LATE = 0.1
# Independent rows that never fall are doubted, if they would do so less often than this.
_RARELY = 0.05
_FEWEST_SUBJECTS = 5

Series = list[tuple[int, int]]
"""Successes and trials, in order of time or level."""


def times_in(table: Table, column: int) -> dict[Cell, float]:
    """Each cell's time, in one unit. Empty unless all have one, and they differ."""
    return table.kept(f"times of {table.names[column]}", column, lambda: _times_in(table, column))


def _times_in(table: Table, column: int) -> dict[Cell, float]:
    values = table.distinct(column)
    if all(map(cells.is_date, values)):  # Unless the year leads, only the file tells their order.
        values = sorted(
            values, key=lambda cell: text_of(cell) if text_of(cell)[:4].isdigit() else ""
        )
        return {cell: float(place) for place, cell in enumerate(values)} if values[1:] else {}
    found = {cell: match for cell in values if (match := _TIME.fullmatch(text_of(cell)))}
    units = {match[3] for match in found.values()}
    hours = {u: h for u in units for start, h in _HOURS.items() if u.casefold().startswith(start)}
    if len(found) < len(values) or (len(units) > 1 and hours.keys() != units):
        return {}
    start = found[values[0]][1].strip(" _-.").casefold()  # "Day 2" is a time, and "S2" a label.
    if start not in "tdj" and "time" not in (kind_of(start), kind_of(table.names[column])):
        return {}
    time = {cell: float(m[2].replace(",", ".")) * hours.get(m[3], 1) for cell, m in found.items()}
    return time if max(time.values()) - min(time.values()) > _LATE * max(time.values()) else {}


def series_along(times: list[float], keys: Keys, outcomes: Outcomes) -> list[Series]:
    """One for each key, of its rows pooled by time."""
    found: dict[Hashable, Series] = defaultdict(list)
    pooled = outcomes.pooled(zip(keys, times, strict=True))
    for (key, _), counts in sorted(pooled.items(), key=lambda item: item[0][1]):
        found[key].append(counts)
    return list(found.values())


def accumulate(series: list[Series]) -> bool:
    """Whether the shares move one way, but for the odd recovery, lost subject or missing row."""
    pairs = [pair for one in series for pair in itertools.pairwise(one)]
    steps = [(k * m > j * n) - (k * m < j * n) for (j, m), (k, n) in pairs if 0.8 * m < n <= m]
    against, along = sorted((steps.count(1), steps.count(-1)))
    return 10 * against < along and len(steps) >= 0.7 * max(len(pairs), len(series))


def accumulate_along(table: Table, column: int, keys: Keys, outcomes: Outcomes) -> bool:
    time = times_in(table, column)
    return accumulate(series_along([time[cell] for cell in table.column(column)], keys, outcomes))


def _chance_of_order(series: list[Series]) -> float:
    """That separate subjects at the observed rates would give counts that never turn back."""
    chance = 1.0
    for one in series:
        counts, n = sorted(k for k, _ in one), one[0][1]
        k = np.arange(n + 1)
        log_ways = np.concatenate(([0], np.cumsum(np.log((n - k[:-1]) / k[1:]))))
        up_to = np.ones(n + 1)  # The chance of no fall so far, with a last count of at most k.
        for rate in np.clip(np.array(counts) / n, 1e-12, 1 - 1e-12):
            up_to = np.cumsum(
                up_to * np.exp(log_ways + k * np.log(rate) + k[::-1] * np.log1p(-rate))
            )
        chance *= up_to[-1]
    return chance


def check_along_level(table: Table, level: int, groups: Keys, outcomes: Outcomes) -> None:
    """A steep dose series seldom falls, so it takes a time, or more order than chance gives."""
    name, levels = table.names[level], table.floats(level).tolist()
    is_time = kind_of(name) == "time" and not _OF_A_STIMULUS.search(name)
    if max(Counter(levels).values()) * max(outcomes.trials) < _FEWEST_SUBJECTS:
        return None
    for keys in (groups, _dishes(groups, levels)) if max(outcomes.trials) > 1 else (groups,):
        series = series_along(levels, keys, outcomes)
        if max(map(len, series)) < 3 or max(one[0][1] for one in series) < _FEWEST_SUBJECTS:
            continue
        is_even = all(len({n for _, n in one}) == 1 for one in series)
        is_ordered = is_even and all(sorted(one) in (one, one[::-1]) for one in series)
        is_rare = is_ordered and _chance_of_order(series) < _RARELY / len(series)
        if (is_time or is_rare) and accumulate(series):
            return table.warn(
                f"the counts never turn back along {table.label(level)!r}, as if the same "
                f"{sum(one[0][1] for one in series)} subjects were counted again at each level. If "
                f"so, they were taken for {sum(outcomes.trials)} independent trials, and every "
                "interval is too narrow. Such data need a method for interval-censored times."
            )
    return None


def _dishes(groups: Keys, levels: list[float]) -> Keys:
    """Each has a series of its own: the first row at every level, the second, and so on."""
    seen: dict[Hashable, Iterator[int]] = defaultdict(itertools.count)
    return [(key[0], next(seen[key])) for key in zip(groups, levels, strict=True)]


def last_reading(table: Table, column: int, keys: Keys, is_single: bool) -> list[str]:
    """The conditions that keep the last reading of every row's subjects, if any do."""
    time = times_in(table, column)
    at: dict[float, Counter[Hashable]] = defaultdict(Counter)
    for key, cell in zip(keys, table.column(column), strict=True):
        at[time[cell]][key] += 1
    times, totals = sorted(at), Counter(keys)
    cut = len(times) - 1
    if at[times[cut]].keys() != totals.keys() or at[times[cut - 1]].keys() != totals.keys():
        gaps = [after - before for before, after in itertools.pairwise(times)]
        cut = max(i for i, gap in enumerate(gaps, 1) if 4 * gap >= max(gaps))
    last = sum((at[moment] for moment in times[cut:]), Counter())
    # A time of death or a reaction time is no reading: to choose by it would bias the result.
    multiples = {totals[key] / last[key] if last[key] else math.inf for key in totals}
    if math.inf in multiples or (is_single and (len(multiples) > 1 or multiples.pop() % 1)):
        return []
    latest = [cell for cell in time if time[cell] >= times[cut]]
    if len(latest) == 1 or not all(map(cells.is_number, time)):
        return [table.condition(column, "=", cell) for cell in sorted(latest, key=text_of)]
    return [table.condition(column, ">", (times[cut - 1] + times[cut]) / 2)]
