"""Many independent runs of many cases, scheduled together."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.plan import Plan
from permsdask.analysis.settings import Settings
from permsdask.data import validate
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import supervision
from permsdask.engine.dispatch import drive
from permsdask.engine.identity import literal, of_data, of_model
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.pace import Pace
from permsdask.engine.progress import Status
from permsdask.engine.schedulers import open_scheduler
from permsdask.engine.tasks import Shared, case_title
from permsdask.results.evidence import FIELDS
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import calling, rehearsal
from permsdask.studies import replications
from permsdask.studies.replications import Backlog, Replications
from permsdask.support.digest import digest

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint, Identity

_COLUMNS = ["case", "run", "seed", "data_seed", *(f for f in FIELDS if f != "seed"), "error"]
# A run that takes longer than this is spread over all the threads.
_SECONDS_ON_ONE_THREAD = 2.0
_FAILED = dict.fromkeys(("log_ml", "se", "ess", "pareto_k"), math.nan) | {
    "samples": 0,
    "nonzero": 0,
    "reliable": False,
    "warnings": (),
}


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
            _Case(name, model, data, settings, bool(adapt), seed)
            for name, (model, data) in cases.items()
        ]
        plan = _Study(listed, runs, store)
        if store:
            known = literal("analysis", f"study(adapt={bool(adapt)})") | literal("seed", seed)
            store.claim(known | {k: v for case in listed for k, v in case.identity(runs).items()})
        supervision.execute(plan.batches(), scheduler, progress, plan.status, store, plan.states)
        if len(plan.rows) < len(listed) * runs:
            supervision.execute(plan.spread(), scheduler, progress, plan.status, store, plan.states)
            plan.retire()

    rows = [case.head(n) | plan.rows[case.name_of(n)] for case in listed for n in range(runs)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["seed"] = seed
    replications.warn_of_failures(table)
    return table


@dataclass
class _Case:
    name: Any
    model: Any
    data: Any
    settings: Settings
    adapt: bool
    seed: int
    rehearsed: tuple[str, tuple[str, ...]] | None = None
    """The layout of the first data set, and the doubts about the model's draws for it."""

    def name_of(self, number: int) -> str:
        return f"{self.name}/{number}"

    def head(self, number: int) -> dict[str, Any]:
        seed, data_seed = replications.seeds_of(self.seed, digest(str(self.name)), number)
        return {"case": self.name, "run": number, "seed": seed, "data_seed": data_seed}

    def data_for(self, number: int) -> Responses:
        if not callable(self.data):
            return check_responses(self.data)
        return check_responses(self.data(np.random.default_rng(self.head(number)["data_seed"])))

    def first_data(self, runs: int) -> tuple[int, Responses] | None:
        """A case is known by its first data set that works. If none does, its rows say why."""
        for number in range(runs if callable(self.data) else 1):
            with contextlib.suppress(Exception):
                data = self.data_for(number)
                calling.check_model(self.model, data)
                return number, data
        return None

    def identity(self, runs: int) -> "Identity":
        label = f"of case {str(self.name)!r}"
        with contextlib.suppress(Exception):
            if first := self.first_data(runs):
                model = of_model(f"model {label}", self.model, first[1])
                return of_data(f"data {label}", first[1]) | model
        return {}

    def doubts(self, data: Responses) -> tuple[str, ...]:
        """One rehearsal serves all the data sets that ask the same of the model."""
        layout = digest(np.repeat(data.stratum_of_row, data.trials), data.t is None)
        if self.rehearsed and self.rehearsed[0] == layout:
            calling.check_model(self.model, data)
            return self.rehearsed[1]
        doubts = rehearsal.try_out(self.model, data)
        self.rehearsed = self.rehearsed or (layout, doubts)
        return doubts

    def start(self, number: int, model: Shared, saved: Any, pace: Pace) -> Estimation:
        data, seed = self.data_for(number), self.head(number)["seed"]
        doubts = self.doubts(data)
        reduction = EvidenceReduction(data, with_posterior=False)
        job = SimulatedJob(model, reduction, self.settings.simulated_samples, seed)
        plan = Plan(job, seed, doubts)
        if saved and saved["inputs"] != _inputs(data, plan):
            raise ValueError("The checkpoint holds this run for other data. Use another path.")
        kind = estimation_kind(self.adapt, saved)
        return kind(plan, self.model, data, self.settings, saved, pace)


class _TooLong(Exception):
    pass


def _perform(
    numbers: list[int], model: Any, told: tuple[_Case, int, str, bool]
) -> Iterator[tuple[Any, Any]]:
    """Each run's row, or None if it proves long; and its state, where that is needed."""
    case, first, identity, is_saved = told
    case, pace = replace(case, model=model), Pace()
    if case.data_for(first).identity() != identity:
        raise ValueError("This worker makes other data than the client, which must then do so.")

    def tick() -> None:
        if time.monotonic() > deadline and not run.done:
            raise _TooLong

    for number in numbers:
        try:
            run = case.start(number, Shared(model), None, pace)
            deadline = time.monotonic() + _SECONDS_ON_ONE_THREAD
            with contextlib.suppress(_TooLong), open_scheduler("synchronous") as here:
                drive([run], here, tick)
            row = _row(run) if run.done else None
        except Exception as error:
            yield _failure(error), None
        else:
            yield row, _state(run) if is_saved or row is None else None


class _Batches(Replications):
    def __init__(self, study: "_Study", case: _Case, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._study, self._case = study, case

    def keep(self, runs: list[int], results: list[tuple[Any, Any]]) -> None:
        for number, (row, state) in zip(runs, results, strict=True):
            self._study.keep(self._case.name_of(number), row, state)

    def fail(self, runs: list[int], error: BaseException) -> None:
        self.error = error


class _Study:
    """Runs begin in batches on the workers. Those that prove long, have saved work, or cannot be
    done there are then led from here, with their blocks spread over all the threads."""

    def __init__(self, cases: list[_Case], runs: int, store: "Checkpoint | None") -> None:
        self.cases, self.runs, self.store = cases, runs, store
        self.rows: dict[str, dict[str, Any]] = {}
        self._active: dict[str, Estimation] = {}
        self._begun: dict[str, Any] = {}
        self._unsaved: dict[str, Any] = {}

    def batches(self) -> Iterator[_Batches]:
        backlog, saved = Backlog(len(self.cases) * self.runs), self.store.runs if self.store else {}
        for place, case in enumerate(self.cases):
            fresh = [number for number in range(self.runs) if case.name_of(number) not in saved]
            if (first := case.first_data(self.runs)) is None:
                continue
            try:
                case.doubts(first[1])
            except Exception:  # Each of its rows will say so.
                continue
            told = replace(case, model=None), first[0], first[1].identity(), bool(self.store)
            inputs = Shared(case.model).as_model_of(first[1]), Shared(told)
            yield _Batches(
                self, case, case_title(place, case.name), fresh, backlog, _perform, *inputs
            )

    def spread(self) -> Iterator[Estimation]:
        for place, case in enumerate(self.cases):
            model, pace = Shared(case.model), Pace()
            for number in range(self.runs):
                if (name := case.name_of(number)) in self.rows:
                    continue
                self.retire()
                saved = self._begun.pop(name, None) or supervision.saved_state(self.store, name)
                try:
                    run = self._active[name] = case.start(number, model, saved, pace)
                except Exception as error:
                    self.rows[name] = _failure(error)
                else:
                    run.title = case_title(place, case.name)  # type: ignore[attr-defined]
                    yield run

    def keep(self, name: str, row: dict[str, Any] | None, state: Any) -> None:
        if row is None:
            self._begun[name] = state
        else:
            self.rows[name] = row
        if self.store and state:
            self._unsaved[name] = state

    def retire(self) -> None:
        """Turn finished runs into rows, and let go of them."""
        for name in [name for name, run in self._active.items() if run.done]:
            run = self._active.pop(name)
            self.keep(name, _row(run), self.store and _state(run))

    def states(self) -> dict[str, Any]:
        finished, self._unsaved = self._unsaved, {}
        return finished | {name: _state(run) for name, run in self._active.items()}

    def status(self) -> Status:
        self.retire()
        return Status(len(self.rows), len(self.cases) * self.runs, "runs")


def _row(run: Estimation) -> dict[str, Any]:
    return _failure(run.error) if run.error else run.evidence().fields() | {"error": None}


def _failure(error: BaseException) -> dict[str, Any]:
    return _FAILED | {"error": replications.describe(error)}


def _state(run: Estimation) -> dict[str, Any]:
    return run.state() | {"inputs": _inputs(run.data, run.plan)}


def _inputs(data: Responses, plan: Plan) -> str:
    """The study's identity covers only one data set of each case, so a run has its own."""
    return digest(data.identity(), plan.job.block_rows)
