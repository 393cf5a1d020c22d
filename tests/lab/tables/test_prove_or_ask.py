"""Random tables with a known reading: whatever is offered gives it, in a message that fits."""

import numpy as np
import pandas as pd
import pytest

from permsdask import read_table
from tests.lab.tables.cluttered_tables import as_rows, invent
from tests.lab.tables.forms import remedies, said

LONGEST = 1200


def follow_every_offer(table, keywords, depth=0):
    """Gives the number of offers that were followed."""
    data, messages = said(read_table, table.frame, purpose="fit", **keywords)
    assert all(len(message) <= LONGEST for message in messages)
    is_right = data is not None and as_rows(data.t, data.successes, data.trials) in table.readings
    chooses_columns = keywords.keys() - {"by", "batch"}
    assert is_right or (messages and not chooses_columns), (keywords, messages)
    offers = [] if depth > 1 else remedies(" ".join(messages))
    return sum(1 + follow_every_offer(table, keywords | offer, depth + 1) for offer in offers)


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 600), marks=pytest.mark.slow)]
)
def test_every_offered_command_gives_the_known_rows(seeds):
    followed = [follow_every_offer(invent(seed), {}) for seed in seeds]
    # Always to ask would be safe, and of little help.
    assert np.count_nonzero(followed) > len(seeds) / 8


def test_fifty_columns_fit_on_a_screen():
    for seed in range(15):
        table = invent(seed, width=50)
        follow_every_offer(table, {})
        messages = said(read_table, table.frame, purpose="fit", **table.keywords)[1]
        assert all(len(message) <= LONGEST for message in messages)


def test_the_authors_own_keywords_read_it_and_a_lost_grade_is_named():
    for seed in range(150):
        table = invent(seed)
        data, messages = said(read_table, table.frame, purpose="fit", **table.keywords)
        assert data is not None, (seed, messages)
        if not table.grades_left_out:
            assert as_rows(data.t, data.successes, data.trials) in table.readings, seed
        for grade in table.grades_left_out:
            values = np.sort(table.frame[grade])
            # A few counts may run 1, 2, 3 by chance, as the numbers of jars do.
            assert grade in data.unused_counts or (np.diff(values) == 1).all(), seed
            if values[0] == 0 and (table.frame[grade] > data.successes).any():
                assert (grade in " ".join(messages)) == (grade in data.unused_counts), seed


def sound_series(rng):
    count, size = rng.integers(4, 10), rng.choice([5, 10, 20, 50, 100])
    doses = np.repeat(rng.choice([0.1, 1, 5]) * 2.0 ** np.arange(count), rng.choice([1, 1, 3]))
    trials = size - rng.integers(0, rng.choice([1, 3]), len(doses))
    place = np.log(doses / np.median(doses) * rng.uniform(0.5, 2))
    dead = rng.binomial(trials, 1 / (1 + np.exp(-rng.uniform(0.7, 3) * place)))
    other = {"total": trials} if rng.random() < 0.7 else {"alive": trials - dead}
    return pd.DataFrame({"dose": doses, "dead": dead, **other})


def test_sound_series_are_seldom_doubted():
    rng = np.random.default_rng(0)
    assert sum(bool(said(read_table, sound_series(rng))[1]) for _ in range(1000)) <= 10
