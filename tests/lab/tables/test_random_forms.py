"""Random tables in random forms are read as written, or refused with a cause."""

import io
import random
import re

import pytest

from tests.lab.tables.forms import ROWS, attempt, remedies, text
from tests.lab.tables.random_tables import invent
from tests.problems import LARVAE, assert_same_table

TABLES = 400


def rows_of(data):
    columns = (data.t, data.successes, data.trials)
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


def follow_advice(read, table):
    """Add each message's last remedy, or answer its question, with what only the author knows."""
    keywords = {}
    for _ in range(8):
        data, message = attempt(read, table.content, **keywords)
        # That rows were dropped is news, and asks for nothing.
        message = re.sub(
            r"\S+ [\d,]+ rows? (was|were) left out for a .*?lines? [\d, ]+\.", "", message
        )
        if not message.strip():
            return data, keywords
        assert "table.csv" in message, (message, keywords)
        if offered := remedies(message):
            keywords |= {name: table.known.get(name, value) for name, value in offered[-1].items()}
        elif "keep_order" in message:
            keywords["keep_order"] = False
        elif "(drop_missing)" in message:
            keywords["drop_missing"] = True
        elif "Its columns hold" in message or "Name the counts" in message:
            keywords |= table.columns
    return None, message


@pytest.mark.slow
def test_the_advice_leads_to_the_table_as_written(read):
    unread = {}
    for seed in range(TABLES):
        table = invent(seed)
        data, outcome = follow_advice(read, table)
        if data is None:
            unread[seed] = outcome
        else:
            assert rows_of(data) == sorted(table.rows), (seed, outcome, table.content)
    # To refuse everything would be safe, and useless.
    assert len(unread) <= TABLES // 50, unread


def damaged(content, rng):
    place, length = rng.randrange(len(content)), rng.choice([1, 1, 2, 8])
    noise = rng.choice([rng.randbytes(length), bytes(rng.choices(b',;."\n\t 0#-%e', k=length))])
    head = content[:place]
    return rng.choice(
        [
            head,
            head + content[place + length :],
            head + noise + content[place:],
            head + noise + content[place + length :],
        ]
    )


@pytest.mark.slow
def test_damage_never_ends_in_a_traceback(read):
    rng = random.Random(1)
    for seed in range(TABLES):
        data, message = attempt(read, damaged(invent(seed).content, rng))
        assert data is not None or "table.csv" in message, (seed, message)


@pytest.mark.slow
def test_damaged_text_is_read_as_it_now_stands_or_not_in_silence(read):
    rng, silent = random.Random(2), 0
    for _ in range(1500):
        content = damaged(text().encode(), rng)
        data, message = attempt(read, content)
        if not message:
            lines = re.split(r"[\r\n]", content.decode("cp1252", "replace"))
            body = [line for line in lines if re.search(r"\d", line) and "dead" not in line]
            written = [re.findall(r"-?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?", line) for line in body]
            assert rows_of(data) == sorted(tuple(map(float, row)) for row in written), content
            silent += 1
    assert silent > 100


def test_a_damaged_workbook_is_read_whole_or_refused(read):
    book, saved = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in [("dose", "dead", "total"), *ROWS]:
        book.active.append(row)
    book.save(saved)
    rng, refused = random.Random(3), 0
    for _ in range(100):
        data, message = attempt(read, damaged(saved.getvalue(), rng))
        if data is None:
            assert "table.csv" in message
            refused += 1
        else:
            assert_same_table(data, LARVAE)
    assert refused > 50
