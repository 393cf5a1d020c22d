"""Many independent runs of many cases, scheduled together."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from permsdask.analysis.estimation import Estimation
from permsdask.analysis.settings import Settings
from permsdask.data import validate
from permsdask.engine import supervision
from permsdask.engine.dispatch import drive
from permsdask.engine.identity import literal
from permsdask.engine.pace import Pace
from permsdask.engine.progress import Status
from permsdask.engine.schedulers import open_scheduler
from permsdask.engine.tasks import Shared, case_title
from permsdask.results.evidence import FIELDS
from permsdask.studies import replications
from permsdask.studies.cases import Case, failed_row, row_of, state_of
from permsdask.studies.replications import Backlog, Replications

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint

_COLUMNS = ["case", "run", "seed", "data_seed", *(f for f in FIELDS if f != "seed"), "error"]
# A run on one thread costs the client almost nothing, but can neither use the other threads nor be
# saved midway. So it must not take longer than this.
_SECONDS_ON_ONE_THREAD = 2.0


def study(
    cases: Mapping[Any, tuple[Any, Any]],
    runs: int = 100,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    adapt: bool = False,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Any:
    """Run `estimate` `runs` times on each case `name: (model, data)`; a DataFrame, a row per run.

    `data` may be a function of an rng, giving a fresh data set for each run. A row is reproduced
    by `estimate(model, data, seed=row.seed, ...)`, with `data(default_rng(row.data_seed))` for
    random data. A run that raises has the message in its `error` column, and the rest go on.
    The keywords are those of `estimate`.

    The cases are not paired: each has data sets of its own, even where two share one function.
    So the difference of two cases' log ML is no Bayes factor. For that, use `simulation_study`.
    """
    import pandas as pd

    runs = validate.as_whole(runs, "runs")
    settings = Settings.checked(samples, seed, target_se)
    if not isinstance(cases, Mapping) or not cases:
        raise TypeError("cases must be a dict, not empty, from names to (model, data) pairs.")
    for name, case in cases.items():
        if not isinstance(case, tuple | list) or len(case) != 2:
            raise TypeError(f"The case {name!r} must be a pair (model, data).")
    if len(set(map(str, cases))) < len(cases):
        raise ValueError("Two cases have names that print alike. Rename one.")

    with supervision.open_checkpoint(checkpoint) as store:
        seed = settings.choose_seed(store)
        listed = [
            Case(name, model, data, settings, bool(adapt), seed)
            for name, (model, data) in cases.items()
        ]
        if store:
            known = literal("analysis", f"study(adapt={bool(adapt)})") | literal("seed", seed)
            store.claim(known | {k: v for case in listed for k, v in case.identity(runs).items()})
        work = _Study(listed, runs, store)
        later = work.second_runs(), work.in_batches(), work.remaining_runs()
        supervision.execute(
            work.first_runs(), scheduler, progress, work.status, store, work.states, then=later
        )
        work.retire()

    rows = [case.head(n) | work.rows[case.name_of(n)] for case in listed for n in range(runs)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["seed"] = seed
    replications.warn_of_failures(table)
    return table


class _Study:
    """The first run of each case is *spread*: led from here, with its blocks on all the threads.

    Its time decides, once, how the case's other runs go: whole to the workers in batches if it
    was quick, and spread as well if it was not. Either way a run gives the same bits.
    """

    def __init__(self, cases: list[Case], runs: int, store: "Checkpoint | None") -> None:
        self.rows: dict[str, dict[str, Any]] = {}
        self._cases = cases
        self._runs = runs
        self._store = store
        self._active: dict[str, Estimation] = {}
        self._unsaved: dict[str, Any] = {}
        self._seconds: dict[str, float] = {}
        """What the tasks of each spread run took together."""
        found = (case.first_data(runs) for case in cases)
        self._first_data = {place: first for place, first in enumerate(found) if first}
        self._unbegun = [self._unbegun_runs(place) for place in range(len(cases))]

    def first_runs(self) -> Iterator[Estimation]:
        for place, unbegun in enumerate(self._unbegun):
            yield from self._spread(place, unbegun[:1])

    def second_runs(self) -> Iterator[Estimation]:
        """A first run may have been slow only since it compiled the kernels."""
        for place, unbegun in enumerate(self._unbegun):
            if not self._is_quick(place):
                yield from self._spread(place, unbegun[1:2])

    def in_batches(self) -> Iterator["_Batches"]:
        quick = {
            place: [n for n in unbegun if self._cases[place].name_of(n) not in self.rows]
            for place, unbegun in enumerate(self._unbegun)
            if self._is_quick(place)
        }
        backlog = Backlog(runs=sum(map(len, quick.values())))
        for place, numbers in quick.items():
            case = self._cases[place]
            number, data = self._first_data[place]
            order = _Order(replace(case, model=None), number, data.identity(), bool(self._store))
            inputs = Shared(case.model).as_model_of(data), Shared(order)
            title = case_title(place, case.name)
            yield _Batches(self, case, title, numbers, backlog, _perform, *inputs)

    def remaining_runs(self) -> Iterator[Estimation]:
        """Those of slow cases, those with saved work, and any that the workers could not do."""
        for place in range(len(self._cases)):
            yield from self._spread(place, range(self._runs))

    def keep(self, name: str, row: dict[str, Any], state: Any) -> None:
        self.rows[name] = row
        if state:
            self._unsaved[name] = state

    def retire(self) -> None:
        """Turn finished runs into rows, and let go of them."""
        for name in [name for name, run in self._active.items() if run.done]:
            run = self._active.pop(name)
            self.keep(name, row_of(run), state_of(run) if self._store else None)
            self._seconds[name] = run.task_seconds

    def states(self) -> dict[str, Any]:
        finished = self._unsaved
        self._unsaved = {}
        return finished | {name: state_of(run) for name, run in self._active.items()}

    def status(self) -> Status:
        self.retire()
        return Status(len(self.rows), len(self._cases) * self._runs, "runs")

    def _unbegun_runs(self, place: int) -> list[int]:
        """From the first whose data can be made."""
        case = self._cases[place]
        first = self._first_data.get(place)
        saved = self._store.runs if self._store else {}
        numbers = range(first[0], self._runs) if first else ()
        return [number for number in numbers if case.name_of(number) not in saved]

    def _is_quick(self, place: int) -> bool:
        self.retire()
        timed = map(self._cases[place].name_of, self._unbegun[place][:2])
        return any(self._seconds.get(name, math.inf) <= _SECONDS_ON_ONE_THREAD for name in timed)

    def _spread(self, place: int, numbers: Iterable[int]) -> Iterator[Estimation]:
        case = self._cases[place]
        model = Shared(case.model)
        pace = Pace()
        for number in numbers:
            self.retire()
            name = case.name_of(number)
            if name in self.rows:
                continue
            saved = supervision.saved_state(self._store, name)
            try:
                run = case.start(number, model, saved, pace)
            except Exception as error:
                self.rows[name] = failed_row(error)
                continue
            run.title = case_title(place, case.name)
            self._active[name] = run
            yield run


class _Batches(Replications):
    def __init__(self, study: _Study, case: Case, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._study = study
        self._case = case

    def keep(self, runs: list[int], results: list[tuple[Any, Any]]) -> None:
        for number, (row, state) in zip(runs, results, strict=True):
            self._study.keep(self._case.name_of(number), row, state)

    def fail(self, runs: list[int], error: BaseException) -> None:
        self.error = error


class _Order(NamedTuple):
    """What a worker needs for any run of a case, but for the model."""

    case: Case
    tested_run: int
    tested_data: str
    """The identity of that run's data, as the client made them."""
    wants_states: bool


def _perform(numbers: list[int], model: Any, order: _Order) -> Iterator[tuple[Any, Any]]:
    """On a worker: each run's row, and its state if there is a checkpoint."""
    case = replace(order.case, model=model)
    if case.data_for(order.tested_run).identity() != order.tested_data:
        raise ValueError("This worker makes other data than the client, which must then do so.")
    pace = Pace()
    for number in numbers:
        try:
            run = case.start(number, Shared(model), None, pace)
            with open_scheduler("synchronous") as here:
                drive([run], here, tick=lambda: None)
            row = row_of(run)
        except Exception as error:
            yield failed_row(error), None
        else:
            yield row, state_of(run) if order.wants_states else None
