"""Read responses from a table as people save them, and refuse what can be read in two ways."""

import dataclasses
import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

from permsdask.data.responses import Responses
from permsdask.lab.tables.advice import Adviser
from permsdask.lab.tables.find_header import NoRows
from permsdask.lab.tables.grid import Grid, Offer, TableError, TableWarning, quoted
from permsdask.lab.tables.open_source import opened
from permsdask.lab.tables.purposes import as_purpose
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.stages import Unread, find_assays, read_assay
from permsdask.support.collector import collector_paused
from permsdask.support.warning import warn

__all__ = ["TableWarning", "read_table", "read_tables"]


def read_table(
    path: Any,
    *,
    level: str | Literal[False] | None = None,
    successes: str | Sequence[str] | None = None,
    trials: str | int | Sequence[str] | None = None,
    failures: str | Sequence[str] | None = None,
    response: str | None = None,
    event: Any = None,
    covariates: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    drop_missing: bool = False,
    log_level: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    skip_lines: Iterable[int] = (),
    keep_lines: Iterable[int] = (),
    keep_order: bool | None = None,
    controls: str | Sequence[str] | None = None,
    batch: str | Sequence[str] | None = None,
    purpose: str | None = None,
) -> Responses | Any:  # Not `| None`, which every caller would have to rule out for mypy.
    """Read quantal (dose-response) data from a CSV, TSV, text or xlsx file, or a DataFrame.

    A table has either a row per level, with counts such as 7 dead of 10, or a row per trial, with
    a response such as yes or no. Columns with usual names are found, and `.columns` tells which
    were taken. Name others by header or by position, as "#3".

    The likelihood takes all trials as independent, and those of one group as sharing a curve. So
    a `TableWarning` tells where rows may count the same subjects again, or pool unlike groups.
    What can be read in two ways is refused, with the keywords that settle it.

    level        the dose or threshold; False if the thresholds come with the draws
    successes, trials, failures   any two, for a table of counts. "dead+moribund" is a sum,
                 "mortality %" holds percentages, a list is of groups side by side, and
                 trials=12 is one total for every row
    response     for a table with a row per trial; with trials, a row stands for that many
    event        the value that counts as a response: "hit", 2, "dead+moribund" or "<38"
    covariates   columns for `.covariates`; "log(acid)" is the natural log of "acid"
    by           columns whose values, as text, label the strata
    batch        the column of days, runs or laboratories, between which `fit` allows for scatter
    where        the rows to use: {"strain": "A"}, "dose>0", or a list of such texts
    drop_missing leave out rows with an empty or NA cell, with a warning that says how many
    controls     what stands in place of a control's level, to be read as 0: "NTC", or "NA" for
                 any empty or missing cell
    log_level    take the natural log of the level, also where it is among the covariates
    sheet, decimal, separator, encoding   for a file that leaves them in doubt
    header_line  the header's line, counting from 1; 0 if there is none
    skip_lines   lines that are not data
    keep_lines   lines that are data, though they look like totals or comments
    keep_order   whether counts keep their order. By default a DataFrame's do, and a file's are
                 sorted by stratum, in order of appearance, and level. Single trials always do
    purpose      the function that the data are for: "fit", "next_level", "changepoint" or
                 "estimate". The table is then read and checked as that subcommand does it. For
                 "next_level" and "changepoint", counts keep their order. For "next_level", a
                 header with no rows gives None, and for "changepoint" no level is needed.
                 For "fit", the warnings go with the data into the fit's table and report

    >>> import pandas as pd
    >>> data = read_table(pd.DataFrame({"Dose (mg)": [2, 1], "Dead": [7, 2], "Alive": [3, 8]}))
    >>> data, data.levels.tolist()
    (Responses(20 trials in 2 rows, 9 successes), [2.0, 1.0])
    >>> data.columns
    {'level': 'Dose (mg)', 'successes': 'Dead', 'failures': 'Alive'}
    """
    given = dict(locals())
    try:
        (data,) = _read(given).values()
    except NoRows:
        if as_purpose(purpose) == "next_level":  # The log of a test before its first shot.
            return None
        raise
    return data


class Tables(dict[str, Responses]):
    """The assays that were read, by name. `refused` has the message for each of the others.

    `doubts` has the warnings about those that gave any.
    """

    def __init__(self) -> None:
        self.refused: dict[str, str] = {}
        self.doubts: dict[str, list[str]] = {}


def read_tables(
    path: Any, each: str | Sequence[str], *, purpose: str | None = None, **keywords: Any
) -> Tables:
    """Read a file that holds several unrelated assays, as {name: Responses}, for `fit`.

    `each` is the column that names them, and the other keywords are those of `read_table`. Unlike
    the groups of `by`, which are compared and share a scale of doses, assays share nothing.
    One that cannot be read is left out with a warning, and its message is kept in `.refused`.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"drug": list("aabb"), "dose": [1, 2, 50, 90], "dead": [1, 6, 2, 9]})
    >>> read_tables(frame, "drug", trials=10)["b"]
    Responses(20 trials in 2 rows, 11 successes)
    """
    if not each:
        raise TypeError("each must name the column of assays. For one assay, use read_table.")
    given = inspect.signature(read_table).bind(path, purpose=purpose, **keywords)
    given.apply_defaults()
    return _read(given.arguments | {"each": each})


@collector_paused()
def _read(given: Mapping[str, Any]) -> Tables:
    request = Request.of(**{f.name: given.get(f.name) for f in dataclasses.fields(Request)})
    reader = _Reader(opened(given["path"], given["encoding"], given["separator"]), request)
    try:
        names = list(reader.assays(request))
    except TableError as error:
        raise reader.adviser(None).refusal(error) from None
    tables = Tables()
    errors = {}
    doubts = defaultdict(list)
    for name in names:
        try:
            tables[name], warnings = read_assay(reader.assays(request)[name], request)
        except TableError as error:
            errors[name] = error
        except ValueError as error:  # Such as too many trials, which is this assay's fault alone.
            errors[name] = TableError(str(error))
        else:
            for sentences in warnings:  # One remedy may serve many assays, and is told once.
                remedies = [one.remedy for one in sentences if isinstance(one, Offer)]
                key = repr(remedies if remedies and request.each else sentences)
                doubts[key].append((name, sentences))
    for name, fault in errors.items():
        if not tables:
            raise reader.adviser(name).refusal(fault) from None
        tables.refused[name] = str(reader.adviser(name).refusal(fault))
        warn(f"{quoted(name)} was left out. {tables.refused[name]}", TableWarning)
    for (name, sentences), *rest in doubts.values():
        others = list(dict.fromkeys(other for other, said in rest if said != sentences))
        likewise = [f"Likewise for {quoted(*others)}."] if others else []
        text = reader.adviser(name).warning([sentences[0], *likewise, *sentences[1:]])
        for concerned in {name, *dict(rest)}:
            tables.doubts.setdefault(concerned, []).append(text)
        warn(text, TableWarning)
    if request.purpose == "fit":
        for name, texts in tables.doubts.items():
            tables[name].doubts = tuple(dict.fromkeys(" ".join(t.splitlines()) for t in texts))
    return tables


class _Reader:
    """Splits the file into its assays once for each set of keywords that is tried."""

    def __init__(self, grid_of: Callable[[str | None], Grid], request: Request) -> None:
        self._grid_of = grid_of
        self._request = request
        self._found: dict[str, dict[str, Unread]] = {}

    def assays(self, request: Request) -> dict[str, Unread]:
        if (key := repr(request)) not in self._found:
            self._found[key] = find_assays(self._grid_of(request.sheet), request)
        return self._found[key]

    def adviser(self, name: str | None) -> Adviser:
        def read(other: Request) -> list[Responses]:
            assays = self.assays(other)
            if name is None or other.each != self._request.each:
                return [read_assay(assay, other, is_tried=True)[0] for assay in assays.values()]
            if lost := self.assays(self._request).keys() - assays.keys():
                raise TableError(f"no row of {quoted(*sorted(lost))} would be left.")
            return [read_assay(assays[name], other, is_tried=True)[0]]

        return Adviser(read, self._request)
