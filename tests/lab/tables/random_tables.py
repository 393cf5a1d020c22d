"""Invent a table, and write it down in a random one of the ways that people do."""

import csv
import io
import random
from dataclasses import dataclass, field

# Names of the level, successes, failures, trials, a third outcome, a time and a single outcome.
VOCABULARIES = [
    "Dose (mg/L)|No. dead|Alive|Total|Moribund|Hours|Status",
    "conc_ppm|killed|survivors|n_tested|knocked down|day|outcome",
    "Stimulus intensity|nCorrect|nWrong|nTrials|unsure|Time (min)|response",
    "Drop height [cm]|Fires|No-fires|Shots|Partial|Time|Result",
    "copies/reaction|Positive|Negative|Replicates|Equivocal|days|call",
    "Concentration (µg/l)|Nb de morts|Vivants|Effectif|Moribonds|Heures|Résultat",
    "Konzentration|Anzahl tot|lebend|eingesetzt|sterbend|Tag|Ergebnis",
    "Concentración|Muertos|Vivos|Expuestos|Moribundos|Horas|Resultado",
]
PAIRS = ["1 0", "yes no", "TRUE FALSE", "dead alive", "oui non", "pos neg", "+ -"]
CODES = ["2 1", "1 2", "F N", "hit miss", "go no-go", "X O", "detected ND", "D A"]
LAYOUTS = ["trials", "failures", "survivors", "all", "percent", "fraction", "constant", "single"]


@dataclass
class Invented:
    """`rows` holds (level, successes, trials). `known` is what only the table's author knows."""

    rows: list = field(default_factory=list)
    content: bytes = b""
    known: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)
    """The author's answer, if asked what the columns are for."""


def invent(seed):
    rng, table = random.Random(seed), Invented()
    separator, mark = rng.choice([",.", ",,", ";,", ";.", "\t.", "\t,", "|."])
    table.known["decimal"] = mark
    names, layout = rng.choice(VOCABULARIES).split("|"), rng.choice(LAYOUTS)
    size, levels = rng.choice([6, 10, 12, 20, 25, 50]), _levels(rng, mark)
    for written, level in levels * rng.choice([1, 1, 2]):
        trials = size - (layout != "constant") * rng.choice([0, 0, 0, 1, 2])
        table.rows.append((written, level, rng.randint(0, trials), trials))
    if rng.random() < 0.3:
        rng.shuffle(table.rows)
    if layout == "single":
        records = _single_trials(rng, table, names)
    else:
        records = _counts(rng, table, names, layout, mark)
    table.rows = [row[1:] for row in table.rows]
    lines = _with_clutter(rng, records, names[0], mark)
    text = io.StringIO()
    style = {"quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])}
    style["lineterminator"] = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, **style).writerows(lines)
    table.content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return table


def _levels(rng, mark):
    """Each as it is written, and as a number."""
    count = rng.randint(3, 7)
    if rng.random() < 0.25:
        write = rng.choice(["10^-{0}", "1:{1}", "1/{1}", "1E-0{0}"]).format
        return [(write(k, 10**k), float(f"1e-{k}")) for k in range(count, 0, -1)]
    digits, unit = rng.choice([0, 1, 2, 3]), rng.choice(["", "", "", " mg", "%"])
    numbers = sorted(rng.sample(range(rng.choice([0, -20]), rng.choice([30, 30_000])), count))
    texts = [f"{number / 10**digits:.{digits}f}" for number in numbers]
    return [(text.replace(".", mark) + unit, float(text)) for text in texts]


def _single_trials(rng, table, names):
    one, zero = rng.choice(PAIRS + CODES).split()
    table.known |= {"event": one, "response": names[6]}
    table.columns = {"event": one, "response": names[6]}
    table.rows = [(w, x, int(i < k), 1) for w, x, k, n in table.rows for i in range(n)]
    return [{names[0]: written, names[6]: one if y else zero} for written, _, y, _ in table.rows]


def _counts(rng, table, names, layout, mark):
    level, dead, alive, total, third, time, _ = names
    has_third = layout in ("trials", "failures", "all") and rng.random() < 0.3
    readings = [(24, 2), (48, 1)] if rng.random() < 0.2 else [(None, 1)]
    if layout == "constant":
        table.columns["trials"] = table.rows[0][3]
    if has_third:
        table.columns["successes"] = f"{dead}+{third}"
    records = []
    for moment, divisor in readings:
        for written, _, successes, n in table.rows:
            k = successes // divisor
            some = rng.randint(0, k) * has_third
            record = {
                "trials": {dead: k - some, total: n},
                "failures": {dead: k - some, alive: n - k},
                "survivors": {alive: n - k, total: n},
                "all": {dead: k - some, alive: n - k, total: n},
                "percent": {f"{dead} (%)": f"{100 * k / n:.1f}".replace(".", mark), total: n},
                "fraction": {dead: f"{k}/{n}"},
                "constant": {dead: k},
            }[layout]
            record |= {third: some} if has_third else {}
            records.append({level: written, **record, **({time: moment} if moment else {})})
    return records


def _with_clutter(rng, records, level, mark):
    spares = {
        "ID": lambda row: 101 + row,
        "Notes": lambda row: rng.choice(["", "", "late, by 1 h", 'the "big" jar']),
        "Temp": lambda row: 20,
        "Operator": lambda row: "MB",
        "": lambda row: "",
    }
    for name in rng.sample(sorted(spares), rng.randint(0, 2)):
        for row, record in enumerate(records):
            record[name] = spares[name](row)
    header = list(records[0])
    if rng.random() < 0.4:
        rng.shuffle(header)
    body = [[record[name] for name in header] for record in records]
    names = [rng.choice([str, str, str.lower])(name) for name in header]
    for extra in (["NA"] * len(header), [], names):
        if rng.random() < 0.12:
            # Blocks that repeat a level may be groups, so a header stays out of such tables.
            is_plain = len({record[level] for record in records}) == len(records)
            body[rng.randint(1, len(body) - 1) : 0] = [extra] * (extra is not names or is_plain)
    units = [["mg/L" * (name == level) for name in header]] * (rng.random() < 0.15)
    titles = rng.choice([[], [], [["Assay 7"], []], [[f"# run at 20{mark}5 C"]]])
    footer = rng.choice([[], [], [], [["* counted twice"]]])
    return [*titles, names, *units, *body, *footer]
