"""Every remedy printed for random tables with random spare columns is typed back in."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from permsdask import read_table, read_tables
from permsdask.cli import table_flags
from permsdask.cli.commands import main
from permsdask.cli.options import given
from permsdask.support.remedies import at_command
from tests.lab.tables.forms import attempt

_FLAG = r"--[a-z-]+(?: (?!or\b|--)(?:'[^']*'|\S*[^\s.]))?"


def invent(rng):
    """A frame, and the names of its columns that were made from the outcomes."""
    is_single = rng.random() < 0.3
    design = {
        "dose": 2.0 ** np.arange(rng.integers(4, 7)),
        "stam": ["lab", "veld", "ost"][: rng.integers(1, 4)],
        "rep": range(1, rng.integers(6, 12) if is_single else rng.integers(2, 5)),
        "hpe": [24, 48, 72][: 1 if is_single else rng.integers(1, 4)],
    }
    frame = pd.MultiIndex.from_product(design.values(), names=design).to_frame(index=False)
    frame["dag"] = "2024-03-" + (10 + frame.rep % 2 + 2 * frame.stam.str.len()).astype(str)
    n, readings = 1 if is_single else rng.choice([5, 10, 25]), len(design["hpe"])
    rate = 1 / (1 + (4 * rng.uniform(0.5, 2) * frame.stam.str.len() / 3 / frame.dose) ** 2)
    fates = rng.random((len(frame) // readings, n)).repeat(readings, axis=0)
    k = (fates < (rate * frame.hpe / frame.hpe.max()).to_numpy()[:, None]).sum(axis=1)
    made = {
        "over": n - k,
        "pct": (100 * k / n).round(1),
        "abbott": np.maximum(k / n - 0.05, 0).round(2) * 105,
        "some": np.where(k > 0, "ja", "nee"),
        "band": np.array(["low", "mid", "high"])[np.digitize(k / n, [0.25, 0.75])],
        "tod": np.where(k == n, rng.choice([24, 48], len(k)), 48),
    }
    frame[rng.choice(["dead", "dode"])] = k
    if not is_single:
        frame[rng.choice(["n", "totaal"])] = n
    made = {name: made[name] for name in rng.choice(list(made), rng.integers(4), replace=False)}
    frame = frame.assign(**made, wt=rng.normal(5, 1, len(k)).round(2))
    frame = frame.drop(columns=[name for name in ("rep", "dag", "wt") if rng.random() < 0.5])
    frame = frame.drop(frame.index[rng.random(len(frame)) < rng.choice([0, 0, 0.1])])
    if rng.random() < 0.2:
        frame = frame.astype(object)
        frame.iloc[rng.integers(len(frame)), rng.integers(frame.shape[1])] = "NA"
    return frame.rename(columns={"dose": rng.choice(["dose", "dawka"])}), set(made)


def typed(subcommand, flags):
    """The keywords, as the subcommand's own parser gives them."""
    words = ["table.csv", *shlex.split(flags)]
    parent = main.make_context("permsdask", [subcommand])
    parsed = main.commands[subcommand].make_context(subcommand, words, parent)
    return table_flags.keywords(given(parsed.params))


def check(seed):
    frame, made = invent(np.random.default_rng(seed))
    subcommand, tried = ["fit", "estimate"][seed % 2], 0
    # In half of the tables, the author has already named the columns.
    unusual = {"level": "dawka", "trials": "totaal"}
    unusual["successes" if {"n", "totaal"} & set(frame) else "response"] = "dode"
    known = {role: name for role, name in unusual.items() if name in frame and seed % 4 < 2}
    with at_command():
        message = attempt(read_table, frame, purpose=subcommand, **known)[1]
        message = re.sub(r"\(--[^)]*\)", "", message)  # Questions.
        for flags in set(re.findall(rf"{_FLAG}(?: {_FLAG})*", message)):
            keywords = typed(subcommand, flags)
            data, said = attempt(
                read_tables if "each" in keywords else read_table,
                frame,
                purpose=subcommand,
                **known | {name: value for name, value in keywords.items() if value != []},
            )
            assert data is not None, (seed, flags, said)
            choosing = " ".join([*keywords.get("where", ()), *keywords.get("by", ())])
            assert not made & set(re.findall(r"\w+", choosing)), (seed, message)
            assert keywords.get("level") not in made, (seed, message)
            tried += 1
    return tried


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 200), marks=pytest.mark.slow)])
def test_every_remedy_reads_and_none_chooses_by_the_outcome(seeds):
    assert sum(map(check, seeds)) > len(seeds) / 3
