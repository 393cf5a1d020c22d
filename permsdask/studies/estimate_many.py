"""The marginal likelihoods of many tables, from one pass over the draws of one model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.plan import Plan, make_plan
from permsdask.analysis.settings import Settings, is_model
from permsdask.checks.doubts import EvidenceWarning
from permsdask.data.draws import checked_width
from permsdask.data.responses import Responses
from permsdask.engine import identity, supervision
from permsdask.engine.progress import Status
from permsdask.engine.run import Run
from permsdask.reductions.reduction import RunFacts
from permsdask.reductions.weighing import Simulator
from permsdask.simulators import calling
from permsdask.studies.many_reduction import ManyReduction
from permsdask.support.digest import digest
from permsdask.support.warning import warn

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Identity

# A table shares the pass of one that is at most this many times its size.
_MOST_WIDENING = 16


def estimate_many(
    source: Any,
    tables: Any,
    *,
    samples: float | None = None,
    width: int | None = None,
    seed: int | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Any:
    """`estimate` for a list or dict of `Responses`; a DataFrame of the fields of `Evidence`.

    The draws are simulated or read once. Each table counts only a sample of them, which favours
    those that fit it and is weighted to stay unbiased. The tables may differ in their levels,
    sizes and strata. They share the draws, so their Monte Carlo errors are correlated.

    A simulator serves a smaller table with a larger one's draws only if that is shown to be valid,
    and the same goes for a `width`. For stored draws, `width` is your word that it is.
    `seed` also fixes which stored draws are counted. The other keywords are those of `estimate`.
    """
    import pandas as pd

    names, listed = _checked(tables)
    settings = Settings.checked(samples, seed, None)
    with supervision.open_checkpoint(checkpoint) as store:
        seed = settings.choose_seed(store)
        settings = replace(settings, seed=seed)
        passes = _shared_passes(source, listed, width)
        plans = [
            _plan(source, [listed[i] for i in members], replace(settings, width=m), scheduler)
            for (m, _), members in passes.items()
        ]
        if store:
            store.claim(_identity(listed, plans, seed))
        runs = {
            str(number): Run(plan.job, saved=supervision.saved_state(store, str(number)))
            for number, plan in enumerate(plans, 1)
        }

        def status() -> Status:
            done = sum(run.rows_done for run in runs.values())
            return Status(done, sum(run.job.rows for run in runs.values()), "draws")

        def states() -> dict[str, Any]:
            return {name: run.state() for name, run in runs.items()}

        supervision.execute(runs.values(), scheduler, progress, status, store, states)
    rows: dict[int, dict[str, Any]] = {}
    for members, plan, run in zip(passes.values(), plans, runs.values(), strict=True):
        if run.error is not None:
            raise run.error
        assert isinstance(run.reduction, ManyReduction)
        facts = RunFacts(seed=seed, doubts=plan.doubts)
        results = run.reduction.conclude(run.total(), facts, source)
        rows |= {number: result.fields() for number, result in zip(members, results, strict=True)}
    index = pd.Index(names, name="table", tupleize_cols=False)
    table = pd.DataFrame([rows[i] for i in range(len(listed))], index)
    if len(doubtful := table["warnings"][~table["reliable"]]):
        message = (
            f"{len(doubtful):,} of {len(table):,} estimates are unreliable; see their warnings."
        )
        warn(f"{message} The first: {doubtful.iloc[0][0]}", EvidenceWarning)
    return table


def _checked(tables: Any) -> tuple[list[Any], list[Responses]]:
    if not isinstance(tables, Iterable) or isinstance(tables, str):
        raise TypeError("tables must be a list or a dict of Responses. For one, use estimate.")
    named = dict(tables.items() if isinstance(tables, Mapping) else enumerate(tables))
    if not named:
        raise ValueError("tables is empty; give at least one.")
    for name, table in named.items():
        if not isinstance(table, Responses):
            raise TypeError(f"tables[{name!r}] must be Responses, not {type(table).__name__}.")
    return list(named), list(named.values())


def _shared_passes(
    source: Any, tables: list[Responses], width: Any
) -> dict[tuple[int, str], list[int]]:
    """The tables' numbers by what they ask of a draw: its width, and the strata of its columns."""
    widths: dict[str, int] = {}
    passes: dict[tuple[int, str], list[int]] = {}
    widest = 0
    for number, table in sorted(enumerate(tables), key=lambda pair: -pair[1].n):
        strata = np.repeat(table.stratum_of_row, table.trials)
        if (layout := digest(strata)) not in widths:
            wanted = checked_width(width, table)
            if width is None and is_model(source) and table.strata is None:
                wanted = widest if table.n < widest <= _MOST_WIDENING * table.n else table.n
            if wanted > table.n and is_model(source) and not _takes(source, table, wanted):
                wanted = table.n
            widths[layout] = wanted
            widest = wanted if table.strata is None else widest
        passes.setdefault((widths[layout], digest(np.resize(strata, widths[layout]))), []).append(
            number
        )
    return passes


def _takes(model: Simulator, table: Responses, width: int) -> bool:
    from permsdask.simulators.widening import takes_larger_n  # Tables of one size need no tape.

    calling.check_model(model, table)
    return takes_larger_n(model, table, width)


def _plan(source: Any, tables: list[Responses], settings: Settings, scheduler: Any) -> Plan:
    """For the tables that are weighed against the same draws."""
    if is_model(source):
        for table in tables:
            calling.check_model(source, table)
    reduction = ManyReduction(tables[0], tables, settings.choose_seed(), width=settings.width)
    return make_plan(source, reduction, settings, scheduler)


def _identity(tables: list[Responses], plans: list[Plan], seed: int) -> "Identity":
    known = identity.literal("analysis", "estimate_many") | identity.literal("seed", seed)
    known["tables"] = digest(*(table.identity() for table in tables)), f"{len(tables):,} tables"
    for number, plan in enumerate(plans, 1):
        own = identity.literal("width", plan.job.reduction.width) | identity.of_job(plan.job)
        known |= {f"{name} of pass {number}": value for name, value in own.items()}
    return known
