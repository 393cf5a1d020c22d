"""Many independent runs of many cases, scheduled together."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.runs.plain import Estimation
from permsdask.analysis.runs.settings import Plan, Settings
from permsdask.checks.doubts import EvidenceWarning
from permsdask.data import validate
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import rehearsal, supervision
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.identity import literal, of_data, of_model
from permsdask.engine.progress import Status
from permsdask.engine.reducers import EvidenceReducer
from permsdask.engine.run import Pace
from permsdask.engine.tasks import Shared
from permsdask.results.evidence import FIELDS
from permsdask.support.digest import digest
from permsdask.support.warning import warn

if TYPE_CHECKING:
    from permsdask.stores.checkpoint import Checkpoint, Identity

_COLUMNS = ["case", "run", "seed", "data_seed", *(f for f in FIELDS if f != "seed"), "error"]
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
        listed = [_Case(name, Shared(model), data) for name, (model, data) in cases.items()]
        plan = _Study(listed, runs, settings, settings.choose_seed(store), adapt, store)
        if store:
            store.claim(plan.identity())
        supervision.execute(plan.start_runs(), scheduler, progress, plan.status, store, plan.states)
        plan.retire()

    table = pd.DataFrame(plan.rows, columns=_COLUMNS)
    table.attrs["seed"] = plan.seed
    failed = table["error"].dropna()
    if len(failed):
        message = f"{len(failed)} of {len(table)} runs failed; see the error column. The first: "
        warn(message + failed.iloc[0], EvidenceWarning)
    return table


@dataclass
class _Case:
    name: Any
    model: Shared
    data: Any
    pace: Pace = field(default_factory=Pace)
    _prepared: tuple[Shared, tuple[str, ...]] | None = None

    def data_for(self, data_seed: int) -> Responses:
        random = callable(self.data)
        return check_responses(self.data(np.random.default_rng(data_seed)) if random else self.data)

    def prepare(self, data: Responses) -> tuple[Shared, tuple[str, ...]]:
        """The reducer, and the doubts about the model. Fixed data need them only once."""
        if self._prepared is None or callable(self.data):
            doubts = rehearsal.try_out(self.model.value, data)
            self._prepared = Shared(EvidenceReducer(data, with_posterior=False)), doubts
        return self._prepared


@dataclass
class _Active:
    run: Estimation
    row: dict[str, Any]

    def state(self) -> dict[str, Any]:
        return self.run.state() | {"inputs": _inputs(self.run.data, self.run.plan)}


@dataclass
class _Study:
    cases: list[_Case]
    runs: int
    settings: Settings
    seed: int
    adapt: bool
    store: "Checkpoint | None"
    rows: list[dict[str, Any]] = field(default_factory=list)
    _active: dict[str, _Active] = field(default_factory=dict)
    _unsaved: dict[str, Any] = field(default_factory=dict)

    def _seeds(self, case: _Case, run: int) -> tuple[int, int]:
        """By name, not position, so that adding a case leaves the others' rows as they were."""
        key = (int(digest(str(case.name)), 16), run)
        seeds = np.random.SeedSequence(self.seed, spawn_key=key).generate_state(2, np.uint64)
        return int(seeds[0]) >> 11, int(seeds[1]) >> 11

    def identity(self) -> "Identity":
        """A case is known by its first data set that works. If none does, its rows say why."""
        identity = literal("analysis", f"study(adapt={bool(self.adapt)})")
        identity |= literal("seed", self.seed)
        for case in self.cases:
            label = f"of case {str(case.name)!r}"
            for number in range(self.runs if callable(case.data) else 1):
                with contextlib.suppress(Exception):
                    data = case.data_for(self._seeds(case, number)[1])
                    model = of_model(f"model {label}", case.model.value, data)
                    identity |= of_data(f"data {label}", data) | model
                    break
        return identity

    def start_runs(self) -> Iterator[Estimation]:
        for case in self.cases:
            for number in range(self.runs):
                self.retire()
                seed, data_seed = self._seeds(case, number)
                row = {"case": case.name, "run": number, "seed": seed, "data_seed": data_seed}
                self.rows.append(row)
                try:
                    run = self._start(case, row)
                except Exception as error:
                    row.update(_FAILED, error=_describe(error))
                else:
                    yield run

    def _start(self, case: _Case, row: dict[str, Any]) -> Estimation:
        data, name = case.data_for(row["data_seed"]), f"{case.name}/{row['run']}"
        reducer, doubts = case.prepare(data)
        job = SimulatedJob(
            case.model, reducer, self.settings.simulated_samples, row["seed"], "count"
        )
        plan, saved = Plan(job, row["seed"], doubts), supervision.saved_state(self.store, name)
        if saved and saved["inputs"] != _inputs(data, plan):
            raise ValueError("The checkpoint holds this run for other data. Use another path.")
        run = estimation_kind(self.adapt, saved)(
            plan, case.model.value, data, self.settings, saved, case.pace
        )
        self._active[name] = _Active(run, row)
        return run

    def retire(self) -> None:
        """Turn finished runs into rows, and let go of them."""
        for name, active in list(self._active.items()):
            run = active.run
            if not run.done:
                continue
            if run.error is not None:
                active.row.update(_FAILED, error=_describe(run.error))
            else:
                active.row.update(run.evidence().fields(), error=None)
            if self.store:
                self._unsaved[name] = active.state()
            del self._active[name]

    def states(self) -> dict[str, Any]:
        finished, self._unsaved = self._unsaved, {}
        return finished | {name: active.state() for name, active in self._active.items()}

    def status(self) -> Status:
        self.retire()
        return Status(len(self.rows) - len(self._active), len(self.cases) * self.runs, "runs", "")


def _inputs(data: Responses, plan: Plan) -> str:
    """The study's identity covers only one data set of each case, so a run has its own."""
    return digest(data.identity(), plan.job.block_rows)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
