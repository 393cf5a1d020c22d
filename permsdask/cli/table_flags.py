"""The flags that say how to read the table. Each is a keyword of `read_table`."""

import itertools

import click

from permsdask.cli.options import Options, count, list_of, option, switch

COLUMNS = [
    option("--level", "COLUMN", str, "The dose or threshold. '#3' is the third column."),
    option("--successes", "COLUMN", str, "The number that responded. A+B adds; A,B are groups."),
    option("--trials", "COLUMN|N", str, "The number tested, or one number for every row."),
    option("--failures", "COLUMN", str, "The number that did not respond."),
    option("--response", "COLUMN", str, "0/1, yes/no or dead/alive, with a row per trial."),
    option("--event", "VALUE", str, "The value that is a response, as hit, 2 or '<38'."),
    option("--by", "A,B", str, "The columns that name the groups.", multiple=True),
    option("--where", "COLUMN=VALUE", str, "Use these rows only; also != < >.", multiple=True),
    option("--controls", "TEXT", str, "Read this as level 0; NA if empty.", multiple=True),
    switch("--drop-missing", "Leave out rows with an empty or NA cell."),
]

FOR_FIT = [
    option("--batch", "COLUMN", str, "The day, run or laboratory, to allow for their scatter."),
]
EACH = option("--each", "COLUMN", str, "The column that names unrelated assays, to fit apart.")

READING = [
    option("--sheet", "NAME", str, "The worksheet, where an xlsx file has several."),
    option("--decimal", ".|,", click.Choice([".", ","]), "The decimal mark, if in doubt."),
    option("--separator", "CHAR", str, "The separator, or 'tab' or 'space'."),
    option("--encoding", "NAME", str, "The encoding of a text file, such as cp1250."),
    option("--header-line", "N", click.IntRange(0), "The header's line; 0 if there is none."),
    option("--skip-lines", "N,N", list_of(count), "Lines that are not data.", multiple=True),
    option("--keep-lines", "N,N", list_of(count), "Data that look like totals.", multiple=True),
    switch("--keep-order", "Do not sort a table of counts by level."),
]


def keywords(options: Options) -> Options:
    given = {
        str(f.name): options[f.name]
        for f in (*COLUMNS, *FOR_FIT, EACH, *READING)
        if f.name in options
    }
    for name in ("skip_lines", "keep_lines"):
        given[name] = list(itertools.chain(*options.get(name, ())))
    return given
