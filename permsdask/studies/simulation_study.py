"""A simulation study: every method on the same simulated data, over a grid of scenarios."""

import collections
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from permsdask.analysis.settings import Settings
from permsdask.data import validate
from permsdask.engine import stages, supervision
from permsdask.engine.identity import literal
from permsdask.engine.progress import Status
from permsdask.engine.tasks import Shared, case_title
from permsdask.studies import replications
from permsdask.studies.replications import Backlog, Replications
from permsdask.studies.scenarios import RESERVED, content_digest, label, scenarios_of
from permsdask.studies.simulated_data import Design, Replication, Row, Scenario, perform
from permsdask.support.fingerprint import Ingredient
from permsdask.support.warning import warn

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint

_IF_EDITED = (
    " To run an edited method afresh and keep the others' rows, give it a new name in methods."
)
_CRASHED = "KilledWorker: the run crashed its worker, or used up its memory."


def simulation_study(
    generate: Callable[..., Any],
    methods: Mapping[Any, Callable[..., Any]],
    grid: Any = None,
    runs: int = 100,
    *,
    seed: int | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
    max_time: float | None = None,
) -> Any:
    """Simulate `runs` data sets in each scenario, and give each data set to every method.

    generate  `(rng, scenario)` gives `Responses`, or `(Responses, {name: true value})`
    methods   `{name: function(data, seed, scenario)}`; each gives a dict of numbers, or a result
    grid      a dict of lists, which is crossed; or a DataFrame or list of dicts, one a scenario

    The DataFrame has a row for each scenario, run and method: the scenario's columns, `run`,
    `method`, `seed`, `data_seed`, `true_NAME`, what the method gave, `warnings` and `error`.
    `performance` sums it up. The methods of a run see the same data, so their rows are paired.

    Seeds follow from the scenario's values and the run. So more runs, scenarios or methods change
    no row, and a checkpoint can be extended by any of them. A row's data are
    `generate(np.random.default_rng(row.data_seed), scenario)`.

    A run that raises is a row with its error. Without a checkpoint, Ctrl-C returns the finished
    rows with a warning, as `max_time` does. There can be at most 10,000,000 rows. The keywords
    are those of `estimate`.
    """
    runs, settings = validate.as_whole(runs, "runs"), Settings.checked(None, seed, None)
    if not callable(generate):
        raise TypeError("generate must be a function (rng, scenario) that gives Responses.")
    if not (isinstance(methods, Mapping) and methods and all(map(callable, methods.values()))):
        raise TypeError("methods must be a dict, not empty, of functions (data, seed, scenario).")
    deadline = math.inf
    if max_time is not None:
        deadline = stages.now() + validate.as_number(max_time, "max_time", above=0)
    names = {str(name): name for name in methods}
    scenarios = scenarios_of(grid, rows_each=runs * len(methods))
    if len(names) < len(methods):
        raise ValueError("Two methods have names that print alike. Rename one.")

    with supervision.open_checkpoint(checkpoint) as store:
        by_text = {text: methods[name] for text, name in names.items()}
        study = _Study(Design(generate, by_text, settings.choose_seed(store)), scenarios, runs)
        if store:
            study.resume(store)
        try:
            study.execute(scheduler, progress, store, deadline)
        except KeyboardInterrupt:
            study.salvage()
            if store or not any(study.rows.values()):
                raise
            warn("The study was interrupted. The table has only the finished rows.", UserWarning)
        else:
            if (status := study.status()).done < status.total:
                warn(
                    f"max_time stopped the study after {status.done:,} of {status.total:,} rows. "
                    "With a checkpoint, the same call goes on from there.",
                    UserWarning,
                )
    table = study.table(names)
    replications.warn_of_failures(table)
    return table


class _Study:
    def __init__(self, design: Design, scenarios: dict[str, dict[str, Any]], runs: int) -> None:
        self.design, self.scenarios, self.runs = design, scenarios, runs
        self.rows: dict[str, list[Row]] = {key: [] for key in scenarios}
        self._unsaved: dict[str, Any] = {}
        self._ingredients: dict[str, Ingredient] = {}
        self._variables: set[str] = set()
        self._failures = 0
        self.places = {key: place for place, key in enumerate(scenarios)}
        self._loads: list[_Runs] = []
        self.suspects: list[tuple[str, Replication]] = []

    def resume(self, store: "Checkpoint") -> None:
        """What changes as the functions run, such as a cache or a counter, is no edit."""
        self._ingredients = self.design.ingredients()
        self._variables = set(supervision.saved_state(store, "variables") or ())
        known = literal("analysis", "simulation_study") | literal("seed", self.design.seed)
        for name in [name for name in self._ingredients if name not in self._variables]:
            known[name] = self._ingredients[name].digest, self._ingredients[name].text, ""
        for key, values in self.scenarios.items():
            if (content := content_digest(values)) != key:
                known[f"content of the scenario {key}"] = content, label(values), ""
        store.claim(known, _IF_EDITED)
        for name in store.runs:
            if (key := name.partition("/")[0]) in self.rows:
                rows = supervision.saved_state(store, name)
                self.add(key, [r for r in rows if r[0] < self.runs and r[1] in self.design.methods])

    def add(self, key: str, rows: list[Row]) -> None:
        self.rows[key] += rows
        self._failures += sum(row[-1] is not None for row in rows)

    def keep(self, key: str, rows: list[Row]) -> None:
        self._unsaved[f"{key}/{rows[0][0]}/{rows[0][1]}"] = tuple(rows)
        self.add(key, rows)

    def states(self) -> dict[str, Any]:
        self.salvage()
        now = self.design.ingredients()
        self._variables |= {name for name, _ in now.items() ^ self._ingredients.items()}
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved | {"variables": tuple(sorted(self._variables))}

    def _lacking(self, key: str) -> tuple[int, Iterator[Replication]]:
        """How many runs lack a method, and those runs, which are listed as they are needed."""
        every = tuple(self.design.methods)
        done = {row[:2] for row in self.rows[key]}
        methods_done = collections.Counter(run for run, _ in done)
        count = self.runs - list(methods_done.values()).count(len(every))
        lacking = ((r, tuple(m for m in every if (r, m) not in done)) for r in range(self.runs))
        return count, (run for run in lacking if run[1])

    def execute(
        self, scheduler: Any, progress: bool | None, store: "Checkpoint | None", deadline: float
    ) -> None:
        design = Shared(self.design)
        lacking = {key: self._lacking(key) for key in self.rows}
        backlog = Backlog(runs=sum(count for count, _ in lacking.values()), deadline=deadline)

        def drive(work: Mapping[str, Iterable[Replication]], progress: bool | None) -> None:
            self._loads = [_Runs(self, key, runs, backlog, design) for key, runs in work.items()]
            supervision.execute(self._loads, scheduler, progress, self.status, store, self.states)
            for load in self._loads:
                if load.error is not None:
                    raise load.error

        drive({key: runs for key, (_, runs) in lacking.items()}, progress)
        # Dask blames all that a worker held when it died, so each suspect gets a trial alone.
        while self.suspects and backlog.seconds_left > 0:
            key, (run, (name,)) = self.suspects.pop()
            count = len(self.suspects)
            drive({key: [(run, (name,))]}, False)
            if len(self.suspects) > count:
                self.suspects.pop()
                seeds = replications.seeds_of(self.design.seed, key, run)
                self.keep(key, [(run, name, *seeds, {}, {}, (), _CRASHED)])

    def salvage(self) -> None:
        for load in self._loads:
            load.salvage()

    def status(self) -> Status:
        each, counts = self.runs * len(self.design.methods), list(map(len, self.rows.values()))
        notes = [f"{counts.count(each)} of {len(counts)} scenarios done"]
        for values, count in zip(self.scenarios.values(), counts, strict=True):
            if count < each and values:
                notes.append(f"{label(values)} at {count / each:.0%}")
                break
        if self._failures:
            notes.append(f"{self._failures:,} failed")
        if self.suspects:
            notes.append(f"{len(self.suspects):,} may crash a worker")
        return Status(sum(counts), each * len(counts), "rows", "; ".join(notes))

    def table(self, names: dict[str, Any]) -> Any:
        import pandas as pd

        place = {name: number for number, name in enumerate(names)}
        ordered = (sorted(own, key=lambda r: (r[0], place[r[1]])) for own in self.rows.values())
        columns = list(zip(*(row for own in ordered for row in own), strict=True)) or [()] * 8
        run, method, seed, data_seed, truths, values, warned, error = map(list, columns)
        grid = pd.DataFrame(list(self.scenarios.values()), range(len(self.scenarios)))
        grid = grid.loc[grid.index.repeat(list(map(len, self.rows.values())))]
        method = [names[name] for name in method]
        heads = {"run": run, "method": method, "seed": seed, "data_seed": data_seed}
        frame = functools.partial(pd.DataFrame, index=pd.RangeIndex(len(run)))
        parts = [grid.reset_index(drop=True), frame(heads), frame(truths).add_prefix("true_")]
        taken, given = {*RESERVED, *parts[0], *parts[2]}, frame(values)
        for name, column in given.items():  # A failed run must not turn a flag into an object.
            if column.dtype == object and pd.api.types.infer_dtype(column) == "boolean":
                given[name] = column.astype("boolean")
        for name in [name for name in given if name in taken]:
            free = name
            while free in taken or free in given:
                free = f"result_{free}"
            given = given.rename(columns={name: free})
        table = pd.concat([*parts, given, frame({"warnings": warned, "error": error})], axis=1)
        table.attrs["seed"] = self.design.seed
        return table


class _Runs(Replications):
    def __init__(
        self, study: _Study, key: str, runs: Iterable[Replication], backlog: Backlog, design: Shared
    ) -> None:
        scenario = Scenario(key, study.scenarios[key])
        title = case_title(study.places[key], label(scenario.values))
        super().__init__(title, runs, backlog, perform, design, Shared(scenario))
        self._study, self._key = study, key

    def keep(self, runs: list[Replication], results: list[list[Row]]) -> None:
        self._study.keep(self._key, [row for rows in results for row in rows])

    def fail(self, runs: list[Replication], error: BaseException) -> None:
        """If the batch killed its worker, find the run and the method that do so."""
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker):
            raise error
        if len(runs) > 1 or len(runs[0][1]) > 1:
            self.retry_singly([(run, (name,)) for run, names in runs for name in names])
        else:
            self._study.suspects.append((self._key, runs[0]))
