"""Invent a table with a known reading, among columns that could be mistaken for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_USUAL = {
    "level": ["dose", "Konzentration", "height_cm"],
    "successes": ["dead", "Mortality_48h", "positive"],
    "failures": ["alive", "negative"],
    "trials": ["total", "n"],
    "response": ["response", "outcome"],
}


@dataclass
class Cluttered:
    """`readings` holds each right answer as sorted rows. Only grades give more than one."""

    frame: pd.DataFrame
    readings: list
    keywords: dict
    """What the table's author would give."""
    grades_left_out: list
    """The columns of subjects that those keywords would lose."""


def as_rows(levels, successes, trials):
    return sorted(zip(*(np.asarray(v).tolist() for v in (levels, successes, trials)), strict=True))


def invent(seed, width=0):
    """Each name is a usual one or a made-up word. `width` pads the table to so many columns."""
    rng = np.random.default_rng(seed)
    layout = rng.choice(["total", "others", "all", "grades", "single"])
    doses = _doses(rng)
    repeats = rng.integers(8, 20) if layout == "single" else rng.choice([1, 1, 2, 4])
    place = rng.choice([np.repeat, np.tile])(np.arange(len(doses)), repeats)
    if rng.random() < 0.25:
        rng.shuffle(place)
    size = rng.choice([10, 20, 25, 60])
    n = size - rng.integers(0, rng.choice([1, 3, size // 2]), len(place))
    n = np.ones_like(n) if layout == "single" else n
    harm = rng.uniform(3, 7) * (place / place.max() - rng.uniform(0.4, 0.6))
    # Each subject has one tolerance, so that grades and earlier readings are of the same subjects.
    margins = [own - rng.logistic(size=count) for own, count in zip(harm, n, strict=True)]

    def beyond(cut):
        return np.array([(margin > cut).sum() for margin in margins])

    def name(role):
        return str(rng.choice(_USUAL[role])) if rng.random() < 0.5 else _word(rng)

    k, level = beyond(0), name("level")
    counts = {"successes": k, "failures": n - k, "trials": n}
    roles = {
        "total": ["successes", "trials"],
        "others": ["successes", "failures"],
        "all": ["successes", "failures", "trials"],
        "grades": ["failures", "successes"],
        "single": ["response"],
    }[layout]
    keywords = {role: name(role) for role in roles}
    responses = {keywords[role]: counts.get(role, k) for role in roles}
    cuts, middle = [0], {}
    if layout == "grades":
        cuts = [-2, -1, 0][rng.integers(2) :]
        middle = {_word(rng): beyond(cut) - beyond(cut + 1) for cut in cuts[:-1]}
        responses = {keywords["failures"]: n - beyond(cuts[0]), **middle, keywords["successes"]: k}
        if rng.random() < 0.3:
            responses[name("trials")] = n
    columns = [(level, doses[place]), *responses.items()]
    clutter = _clutter(rng, doses[place], place, k, n, beyond(1.5))
    chosen = rng.choice(len(clutter), rng.integers(5), replace=False)
    if width:
        chosen = rng.choice(len(clutter), width - len(columns))
    for index in chosen:
        is_named = index == len(clutter) - 1  # Of the two earlier readings.
        word = str(rng.choice(["knockdown", "moribund_2h"])) if is_named else _word(rng)
        columns.insert(rng.integers(len(columns) + 1), (word, clutter[index]))
    readings = [as_rows(doses[place], beyond(cut), n) for cut in cuts]
    lost = [word for word in middle if middle[word].any()]
    return Cluttered(pd.DataFrame(dict(columns)), readings, keywords | {"level": level}, lost)


def _word(rng):
    return "q" + "".join(rng.choice(list("bfkvwzj"), rng.integers(4, 12)))


def _doses(rng):
    steps = np.arange(rng.integers(5, 9))
    return [0.05 * 2.0**steps, 2.0**steps, 10.0 + 5 * steps, 1.0 + steps][rng.integers(4)]


def _clutter(rng, levels, place, k, n, earlier):
    rows = len(place)
    measurements = [
        rng.normal(5, 1, rows).round(2),
        rng.integers(20, 26, rows),
        rng.integers(0, 6, rows),
        rng.integers(100, 5000, rows),
        (400 + 21 * place),
        (9 - 4 * k / n + rng.normal(0, 0.5, rows)).round(1),
    ]
    shares = [(k / n).round(3), (100 - 100 * k / n).round(), np.maximum(k / n - 0.05, 0).round(2)]
    labels = [
        np.array([f"L{level:g}" for level in levels]),
        np.where(place > place.max() / 2, "upper", "lower"),
        np.where(k > n / 2, "most", "few"),
        rng.choice(["ann", "bo", "cy"], rows),
    ]
    counters = [np.arange(1, rows + 1), np.arange(rows) + 101, np.arange(rows) % 4 + 1]
    return [*measurements, *shares, *labels, *counters, earlier, earlier]
