"""The marginal likelihoods of many tables, from one pass over the draws of one model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from permsdask.analysis.settings import Settings, is_model, make_plan
from permsdask.checks import monte_carlo, ratios
from permsdask.checks.doubts import Doubt, EvidenceWarning
from permsdask.data import seeds
from permsdask.data.draws import Draws, NoThresholds, checked_block, checked_width
from permsdask.data.responses import Responses
from permsdask.engine import identity, supervision
from permsdask.engine.block_graphs import StoredJob
from permsdask.engine.progress import Status
from permsdask.engine.run import Run
from permsdask.models.contract import built_in
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.partial import Partial
from permsdask.reductions.tree import Tally
from permsdask.reductions.weighing import Simulator, Weights, simulate
from permsdask.sampling.prior import EvidenceReducer, Reducer
from permsdask.simulators import calling
from permsdask.studies.many_tables import Bundle, ManyPartial, bundles_of
from permsdask.support.arrays import Floats
from permsdask.support.digest import digest
from permsdask.support.warning import warn

# The watched weight is this root of the score, so that many draws have a say in it.
_ROOT = 4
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
        passes = [
            _Pass(source, {i: listed[i] for i in members}, replace(settings, width=m), scheduler)
            for (m, _), members in _shared_passes(source, listed, width).items()
        ]
        if store:
            known = identity.literal("analysis", "estimate_many") | identity.literal("seed", seed)
            known["tables"] = digest(*(t.identity() for t in listed)), f"{len(listed):,} tables"
            for number, each in enumerate(passes, 1):
                known |= {f"{name} of pass {number}": v for name, v in each.identity().items()}
            store.claim(known)
        runs = {
            str(number): Run(
                each.job, each.reducer, None, supervision.saved_state(store, str(number))
            )
            for number, each in enumerate(passes, 1)
        }

        def status() -> Status:
            counts = [(run.rows_done, run.job.rows) for run in runs.values()]
            return Status(sum(c[0] for c in counts), sum(c[1] for c in counts), "draws", "")

        def states() -> dict[str, Any]:
            return {name: run.state() for name, run in runs.items()}

        supervision.execute(runs.values(), scheduler, progress, status, store, states)
    rows: dict[int, dict[str, Any]] = {}
    for each, run in zip(passes, runs.values(), strict=True):
        if run.error is not None:
            raise run.error
        rows |= each.rows(run.tally.sums())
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


@dataclass
class _ManyReducer(Reducer):
    tables: list[Responses]
    seed: int
    _bundles: list[Bundle] = field(default_factory=list)
    # Each table costs a little for each block, so blocks are larger than those of `estimate`.
    name, larger = "log ML", 8

    def block_rows(self, model: Simulator) -> int:
        return self.larger * super().block_rows(model)

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Any:
        """The model is called for as many draws at a time as `estimate` asks of it."""
        step, fields = size // self.larger, dict[str, list[Floats]]()
        for start in range(0, len(rows), step):
            for name, values in simulate(model, rng, step, self.data, self.width).items():
                if name in ("x", "t", "log_weight"):
                    fields.setdefault(name, []).append(values[: len(rows) - start])
        joined = {name: np.concatenate(parts) for name, parts in fields.items()}
        block = checked_block(joined, rows.start)
        partial, weights = self.reduce(block, rows.start, floor)
        if calling.is_all_ours(model):
            return partial
        stretches = BatchMeans.of(weights, rows.start, step)
        return self.noting(partial, stretches=stretches, ratios=ratios.summary_of(block))

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[ManyPartial, Weights]:
        if not self._bundles:
            _check_thresholds(self.tables, block.t is not None)
            self._bundles = bundles_of(self.tables, block.x.shape[1], block.t is not None)
        uniforms = seeds.generator(self.seed, first_row, 1, 1).random(len(block.x))
        best = np.full(len(block.x), -np.inf)
        log_w = [w for b in self._bundles for w in b.weigh(block, first_row, uniforms, best)]
        owners = np.repeat(np.arange(len(log_w), dtype=float), list(map(len, log_w)))
        weights = Weights.of(best / _ROOT)
        watched = Partial.of_weights(weights, {}, first_row, floor)
        return ManyPartial(watched, len(log_w), owners, np.concatenate(log_w)), weights

    def noting(self, partial: Any, **findings: Any) -> Any:
        return replace(partial, watched=replace(partial.watched, **findings))

    def measure(self, partial: ManyPartial) -> tuple[float, float]:
        """No one figure speaks for all the tables, so the run is given no target."""
        return math.nan, math.nan

    def is_settled(self, partial: ManyPartial) -> bool:
        return False


def _check_thresholds(tables: list[Responses], are_own: bool) -> None:
    if not are_own and any(table.t is None for table in tables):
        raise NoThresholds("A table has no thresholds, and neither have the draws. Give it levels.")
    levels = {digest(table.t) for table in tables if table.t is not None}
    if are_own and (len(levels) > 1 or len({len(table.trials) for table in tables}) > 1):
        raise ValueError(
            "The draws bring their own thresholds, which were made for one set of levels, but the "
            "tables have several. Call estimate_many for each set, with a model of its own."
        )


class _OneTable(EvidenceReducer):
    def why_unsettled(self, partial: Partial, estimate: str, could_adapt: bool) -> str:
        needed = monte_carlo.draws_needed(partial)
        text = (
            f"{estimate} is unreliable: {monte_carlo.shortfall(partial)}. Try at least "
            f"samples={needed:_}, or give this table and the model to estimate, with adapt=True."
        )
        return Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed)


class _Pass:
    """The tables, by their numbers, that are weighed against the same draws."""

    def __init__(
        self, source: Any, tables: dict[int, Responses], settings: Settings, scheduler: Any
    ) -> None:
        self._source, self._tables, self._seed = source, tables, settings.choose_seed()
        listed = list(tables.values())
        self.reducer = _ManyReducer(listed[0], listed, self._seed, width=settings.width)
        for table in listed if is_model(source) else ():
            calling.check_model(source, table)
        plan = make_plan(source, self.reducer, settings, scheduler, None, task="count", analysis="")
        self.job, self._doubts = plan.job, plan.doubts

    def identity(self) -> Any:
        known = identity.literal("width", self.reducer.width)
        if isinstance(self.job, StoredJob):
            return known | identity.of_stored(self.job.stored)
        return known | identity.of_simulation(
            self._source, self.reducer.data, self._seed, self.job.block_rows
        )

    def rows(self, partial: ManyPartial) -> dict[int, dict[str, Any]]:
        doubts = self._doubts + monte_carlo.doubts_about(partial.watched)
        if why := monte_carlo.why_dependent(partial.watched):
            text = f"The se is too small, since {why} Or use estimate, which allows for that."
            doubts += (Doubt("dependent draws", text),)
        options: dict[str, Any] = {
            "seed": self._seed,
            "curve": None,
            "could_adapt": False,
            "target_se": None,
        }
        ours, rows = built_in(self._source), {}
        for (number, table), own in zip(self._tables.items(), partial.tables(), strict=True):
            more = ours.doubts_about(table) if ours else ()
            evidence = _OneTable(table, width=self.reducer.width).conclude(
                Tally(tail=own), doubts=doubts + more, **options
            )
            rows[number] = evidence.fields()
        return rows
