"""Reading a table of 200,000 single trials, against one of 20,000, and what spare columns cost."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import best_times, report
from permsdask import TableWarning, read_table

SIZES = (20_000, 200_000)
# The header, a row, and the keywords. Spare columns and distinct levels cost the most.
FORMS = {
    "ten doses": ("dose,response", "{dose},{y}", {}),
    "measured doses, groups, spare columns": (
        "id;strain;dose;status;weight;notes",
        "{i};S{strain};{measured:.6f};{word};{weight:.1f};",
        {"by": "strain"},
    ),
}


def write(path, header, row, n):
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        print(header, file=file)
        for i, (u, v) in enumerate(rng.random((n, 2)).tolist(), 1):
            y = int(v < u)
            values = {"dose": 2 ** int(10 * u), "measured": 100 * u, "weight": 20 + v}
            print(
                row.format(i=i, strain=i % 4, y=y, word=("alive", "dead")[y], **values), file=file
            )
    return path


def repeat(read, times):
    for _ in range(times):
        read()


def peak_bytes(read):
    """Of the reading alone: the interpreter's own memory would flatter the ratio."""
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def spare_columns(folder):
    """Some make groups, so a remedy is worked out and tried."""
    header = "dose,response,id,strain,lot,weight,rt,measured,unit price,notes"
    row = "{dose},{y},{i},S{strain},L{strain}{y},{weight:.1f},{weight:.4f},{measured:.3f},3,"
    paths = [
        write(Path(folder, "plain.csv"), "dose,response", "{dose},{y}", 100_000),
        write(Path(folder, "spare.csv"), header, row, 100_000),
    ]
    with warnings.catch_warnings(action="ignore", category=TableWarning):
        plain, spare = best_times(*(partial(read_table, path) for path in paths), repeats=3)
    report("100,000 rows: eight spare columns", spare / plain, at_most=10, note=f"{spare:.2f} s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        spare_columns(folder)
        for name, (header, row, keywords) in FORMS.items():
            paths = [write(Path(folder, f"{n}.csv"), header, row, n) for n in SIZES]
            reads = [partial(read_table, path, **keywords) for path in paths]
            # Equal work on both sides, since the best of short runs would catch a fast spell.
            times = SIZES[1] // SIZES[0]
            few, many = best_times(partial(repeat, reads[0], times), reads[1], repeats=3)
            report(f"{name}: time", times * many / few, at_most=12, note=f"{many:.2f} s")
            few, many = map(peak_bytes, reads)
            report(f"{name}: memory", many / few, at_most=12, note=f"{many / 1e6:.0f} MB")
