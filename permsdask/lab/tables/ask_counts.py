"""Where no name tells the responses or their totals: take or offer the columns that could."""

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import agree, spread
from permsdask.lab.tables.grid import Sentence, TableError, offer, quoted
from permsdask.lab.tables.names import is_measure, whole_of
from permsdask.lab.tables.roles import Candidates, Count, possible_levels
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option


def is_share(table: Table, column: int) -> bool:
    return bool(whole_of(table.names[column])) or any(map(cells.is_percent, table.column(column)))


def _unknown(found: Candidates) -> list[int]:
    level, names = possible_levels(found.table, found.roles)[:1], found.table.names
    return [
        column for column in found.of(None) if column not in level and not is_measure(names[column])
    ]


def _counts(found: Candidates) -> list[int]:
    numbers = {c: found.table.whole_numbers(c) for c in _unknown(found)}
    return [column for column, whole in numbers.items() if whole and not cells.are_serial(whole)]


def _rise(table: Table, level: int, column: int) -> float:
    """Kendall's tau, from a sample of the rows. Words go by the alphabet."""
    x, y, step = table.floats(level), table.floats(column), 1 + len(table.rows) // 300
    if np.isnan(y).all():
        y = np.unique(table.column(column), return_inverse=True)[1].astype(float)
    steps = np.subtract.outer(x[::step], x[::step]) * np.subtract.outer(y[::step], y[::step])
    return float(np.nan_to_num(np.sign(steps)).mean())


def no_responses(found: Candidates) -> TableError:
    """Offers the columns that go most steadily with the level."""
    table, levels = found.table, possible_levels(found.table, found.roles) or [0]
    has_trials, unknown = "trials" in found.roles.counts, _unknown(found)
    pairs = [c for c in unknown if len(cells.codes(table.filled(c))) == 2 and not has_trials]
    pairs = [c for c in pairs if table.floats(c).tolist() != [1, 2]]  # Two rows, numbered.
    rise = {column: _rise(table, levels[0], column) for column in unknown}
    rise |= {c: max(abs(_rise(table, x, c)) * (x != c) for x in levels[:5]) for c in pairs}
    counts = [c for c in _counts(found) if c not in pairs and len(set(table.filled(c))) > 1]
    # Of the dead and the living, which fall as the others rise, the dead are offered.
    score = {column: max(rise[column], -0.8 * rise[column]) for column in pairs + counts}
    advice: list[Sentence] = [f"Name it with {option('successes')}, or with {option('response')}."]
    if cycles := found.of("cycle"):
        lead = "To take a cycle number as a response, and Undetermined as none, give"
        advice = [offer(lead, response=table.label(cycles[0]))]
    elif (best := max(score, key=score.__getitem__, default=None)) in pairs:
        advice = [offer("If each row is one trial, give", response=table.label(best))]
    elif best is not None:
        alike = [table.label(c) for c in counts if rise[c] * rise[best] >= rise[best] ** 2 / 2]
        lead = "Name the count of those that responded with"
        advice = [offer(lead, successes=label) for label in alike[2::-1]]
        if rise[best] < 0:
            advice.append(
                offer(f"If {alike[0]!r} counts those that did not, give", failures=alike[0])
            )
        if has_trials and len(alike) > 1:
            sides = offer("For groups side by side, give", successes=",".join(alike))
            if table.purpose == "fit":  # The last offer is the likeliest.
                advice.append(sides)
            else:
                advice.insert(0, sides)
    return TableError(
        f"{table.grid.name} has no column with a usual name for the responses, such as dead. "
        f"{table.contents}",
        *advice,
    )


def _unlikeliness(counts: Floats, totals: Floats) -> float:
    """Totals are steady, and somewhere the counts come near them."""
    size = float(np.nanmax(totals, initial=1))
    return float(np.sqrt(spread(totals)) - np.nanmax(counts, initial=0) / 2) / size


def total_by_arithmetic(found: Candidates, events: Count) -> int:
    """The column that is the steady sum of the known count and another. Short of that, it asks."""
    table, column, label = found.table, events.added[0], events.label
    own = np.sum([table.floats(added) for added in events.added], axis=0)
    values = {c: table.floats(c) for c in _counts(found)}
    are_shares = events.is_percent or is_share(table, column)
    role = "failures" if "successes" in found.roles.counts else "successes"
    readings = []  # Each with the totals that it gives.
    for other, numbers in values.items():
        name, is_sum = table.label(other), any(agree(own + v, numbers) for v in values.values())
        if is_sum and spread(numbers) < spread(own):
            return other
        if are_shares or not (numbers < own).any():
            readings += [(numbers, offer(f"If {name!r} is the number tested, give", trials=name))]
        if not are_shares and spread(numbers) > 0:
            lead = f"If {name!r} counts the others, which are the {role}, give"
            readings += [(own + numbers, offer(lead, **{role: name}))]
    advice = [
        offer("Name the totals' column, or the number tested in every row, with", trials=None)
    ]
    if readings:
        totals, best = min(readings, key=lambda reading: _unlikeliness(own, reading[0]))
        # Two counts that even each other out are telling. A constant may be a volume or a time.
        is_telling = role in best.remedy and spread(totals) < spread(own) / 2
        advice = [best] if is_telling else [best._replace(is_likeliest=True), *advice]
    if len(events.columns) == 1 and len(codes := cells.codes(table.filled(column))) == 2:
        lead = f"If {quoted(*codes)} are the outcomes of single trials, give"
        advice.insert(0, offer(lead, response=label))
    held = "percentages or proportions" if are_shares else "counts"
    raise table.refusal(
        f"the {held} in {label!r} need the number of trials. {table.contents}", *advice
    )
