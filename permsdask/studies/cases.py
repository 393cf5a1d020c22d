"""One case of `study`: its runs' seeds and data, and each run as an estimate and then as a row."""

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.plan import Plan
from permsdask.analysis.settings import Settings
from permsdask.data.responses import Responses, check_responses
from permsdask.engine.identity import of_data, of_model
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.pace import Pace
from permsdask.engine.tasks import Shared
from permsdask.models.choices import Choices
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import calling, rehearsal
from permsdask.studies import replications
from permsdask.support.digest import digest

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Identity

_FAILED = dict.fromkeys(("log_ml", "se", "ess", "pareto_k"), math.nan) | {
    "samples": 0,
    "nonzero": 0,
    "reliable": False,
    "warnings": (),
}


@dataclass
class Case:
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
        if isinstance(self.model, Choices):  # Its pilot tests it.
            calling.check_model(self.model, data)
            return ()
        if self.rehearsed and self.rehearsed[0] == layout:
            calling.check_model(self.model, data)
            return self.rehearsed[1]
        doubts = rehearsal.try_out(self.model, data)
        self.rehearsed = self.rehearsed or (layout, doubts)
        return doubts

    def start(self, number: int, model: Shared, saved: Any, pace: Pace) -> Estimation:
        data = self.data_for(number)
        seed = self.head(number)["seed"]
        doubts = self.doubts(data)
        reduction = EvidenceReduction(data, with_posterior=False)
        job = SimulatedJob(model, reduction, self.settings.simulated_samples, seed)
        plan = Plan(job, seed, doubts)
        if saved and saved["inputs"] != _inputs(data, plan):
            raise ValueError("The checkpoint holds this run for other data. Use another path.")
        kind = estimation_kind(self.adapt, saved, self.model)
        return kind(plan, self.model, data, self.settings, saved, pace)


def row_of(run: Estimation) -> dict[str, Any]:
    return failed_row(run.error) if run.error else run.evidence().fields() | {"error": None}


def failed_row(error: BaseException) -> dict[str, Any]:
    return _FAILED | {"error": replications.describe(error)}


def state_of(run: Estimation) -> dict[str, Any]:
    return run.state() | {"inputs": _inputs(run.data, run.plan)}


def _inputs(data: Responses, plan: Plan) -> str:
    """The study's identity covers only one data set of each case, so a run has its own."""
    return digest(data.identity(), plan.job.block_rows)
