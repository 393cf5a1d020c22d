"""The fit of one assay, from its checked inputs through its runs to its result."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.plan import make_plan
from permsdask.analysis.settings import Settings
from permsdask.checks import adequacy, trend
from permsdask.checks.curves import doubts_about
from permsdask.checks.doubts import in_brief
from permsdask.checks.fitted import Fitted, Series
from permsdask.data.links import ONE_HIT
from permsdask.data.responses import Responses
from permsdask.engine import identity
from permsdask.engine.progress import Status
from permsdask.engine.stages import Staged
from permsdask.lab.assay import Assay
from permsdask.lab.fit import logged_levels
from permsdask.lab.fit.averaging import Average, average
from permsdask.lab.fit.candidate_choices import Choices
from permsdask.lab.fit.result import Fit
from permsdask.lab.fit.rounds import Rounds, seed_for
from permsdask.lab.kernels.dose_response import LINK_NAMES
from permsdask.results.posterior_curves import Curves
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import calling
from permsdask.support.digest import digest
from permsdask.support.parallel import Steps
from permsdask.support.remedies import named, option

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Identity


@dataclass(frozen=True)
class Request:
    """What a call of `fit` asks of each assay."""

    choices: Choices
    log_level: bool | None
    extra: dict[Any, Any]
    settings: Settings
    adapt: bool
    scheduler: Any

    def as_call(self, seed: int) -> str:
        given = {"chance": self.choices.chance, "log_level": self.log_level}
        given |= {"lapse": self.choices.lapse, "scatter": self.choices.scatter}
        links = None if self.choices.links == LINK_NAMES else list(self.choices.links)
        run = {"samples": self.settings.samples, "target_se": self.settings.target_se}
        every = given | {"links": links} | run | {"adapt": None if self.adapt else False}
        keywords = [f"{name}={value}" for name, value in every.items() if value is not None]
        extra = ["extra=extra"] if self.extra else []
        return f"permsdask.fit({', '.join(['data', *extra, *keywords, f'seed={seed}'])})"


class Fitting(Staged):
    """Making one checks the inputs. Once started and done, it has a `result` or an `error`."""

    result: Fit | None = None
    error: BaseException | None = None

    def __init__(self, data: Responses, request: Request) -> None:
        self._data, self._request, log_level = data, request, request.log_level
        is_logged = logged_levels.logged_column(data) is not None
        self._assay = Assay.of(data, False if is_logged and log_level is None else log_level)
        self._candidates = request.choices.candidates(self._assay)
        self._possible = [model for model in self._candidates if model.is_possible(data)]
        if not self._possible:
            cause = "Some controls responded, which a floor of 0 forbids."
            raise ValueError(f"{cause} Leave {named('chance')} out.")
        names = {model.name for model in self._candidates}
        for name, model in request.extra.items():
            if str(name) in names:
                raise ValueError(
                    f"Another candidate is called {str(name)!r}. Rename this model. To choose "
                    f"fit's own curve, give {option('links', ['probit'])} or the like."
                )
            names.add(str(name))
            calling.check_model(model, data)
        self._states: Callable[[], dict[str, Any]] = dict

    def identity(self) -> "Identity":
        """A run's name says which candidate it is, so the list of candidates may change. The plain
        ones stand for the scale, the chance and the priors, which may not."""
        assay, chance = self._assay, self._request.choices.chance
        plain = Choices(chance, scatter=False).candidates(replace(assay, batch_of_row=None))
        curves = digest(*(model.identity() for model in plain if not model.additions))
        about = f"curves in the {'log' if assay.is_log else 'plain'} level, with chance {chance}"
        known = identity.of_data("data", self._data) | {"candidates": (curves, about)}
        batches = 0 if assay.batch_of_row is None else assay.batch_of_row.max() + 1
        known["batching"] = digest(assay.batch_of_row), f"{batches} batches"
        for name, model in self._request.extra.items():
            known |= identity.of_model(f"model {str(name)!r}", model, self._data)
        return known

    def start(self, seed: int, saved: Callable[[str], Any] | None) -> "Fitting":
        """`saved` gives a checkpoint's state for a name, if there is a checkpoint."""
        super().__init__(self._work(seed, saved))
        return self

    def states(self) -> dict[str, Any]:
        """Of the runs that may have changed since it was last asked."""
        return self._states()

    def status(self) -> Status:
        return Status(1, 1, "assay") if self.done else super().status()

    def _work(self, seed: int, saved: Callable[[str], Any] | None) -> Steps[None]:
        request, data, state_of = self._request, self._data, saved or dict[str, Any]().get
        rounds, own = Rounds(self._possible, data, request.settings, seed, state_of), {}
        for name, model in request.extra.items():
            mine = replace(request.settings, seed=seed_for(seed, "extra", name))
            state = state_of(f"extra/{name}")
            plan = make_plan(model, EvidenceReduction(data), mine, request.scheduler)
            own[name] = estimation_kind(request.adapt, state)(plan, model, data, mine, state)

        def states() -> dict[str, Any]:
            return rounds.states() | {f"extra/{name}": run.state() for name, run in own.items()}

        self._states = states
        yield [rounds, *own.values()]
        impossible = [model for model in self._candidates if model not in self._possible]
        found = average(rounds, impossible, {name: run.evidence() for name, run in own.items()})
        self.result = self._judged(found, seed)
        # Let the runs go, since hundreds of assays may follow.
        self._latest, self._states = [], functools.partial(_emptied, states() if saved else {})

    def _judged(self, found: Average, seed: int) -> Fit:
        request, data, assay = self._request, self._data, self._assay
        fitted = Fitted(data, _series_of_assay(assay, found.curves, data), is_log=assay.is_log)
        fitted.chance, fitted.other_direction = request.choices.chance, found.other_direction
        fitted.can_scatter = any(model.scatters for model in self._possible)
        fitted.has_known_slope = request.choices.links == (ONE_HIT,)
        for group, series in enumerate(fitted.series):
            series.widening = math.nan
            if found.binomial:
                series.binomial = binomial = found.binomial.of_group(group)
                widths = _width(found.curves.of_group(group)), _width(binomial)
                series.widening = widths[0] / widths[1] if fitted.can_scatter else 1.0
        doubts = (
            *logged_levels.about_logged_column(assay, data, request.log_level),
            *doubts_about(fitted),
            *trend.no_overlap(fitted),
        )
        warnings = (*found.faults, *doubts, *found.notes)
        own = {f"model {name}": identity.describe(model) for name, model in request.extra.items()}
        misfit, misfits = adequacy.p_values(fitted)
        return Fit(
            data=data,
            misfit=misfit,
            reliable=not found.faults,
            warnings=warnings,
            priors=request.choices.described(assay) | own,
            seed=seed,
            curves=found.curves,
            rows=found.rows,
            structures=found.structure,
            verdicts=tuple(trend.verdict(series, fitted) for series in fitted.series),
            cautions=tuple(doubt.label for doubt in doubts if doubt.label),
            faults=found.faults,
            call=request.as_call(seed),
            differing=found.differing,
            misfits=misfits,
            widenings=tuple(series.widening for series in fitted.series),
            doubts=tuple(in_brief(warnings, group) for group in assay.groups),
        )


def _width(curves: Curves) -> float:
    """Of the ED50's 90% interval, on the curves' own scale."""
    return float(np.ptp(curves.quantiles(curves.places(0.5), 0.9))) or math.nan


def _emptied(states: dict[str, Any]) -> dict[str, Any]:
    return {name: states.pop(name) for name in list(states)}


def _series_of_assay(assay: Assay, curves: Curves, data: Responses) -> list[Series]:
    """One for each group."""
    found, group_of_row = [], assay.group_of_cell[assay.cell_of_row]
    for group, name in enumerate(assay.groups):
        cells, own = assay.cells_of(group), group_of_row == group
        rows = assay.rows[own], assay.cell_of_row[own] - cells.start
        levels = assay.cell_levels[cells], assay.cell_positions[cells]
        found.append(Series(name, data, *rows, *levels, curves.of_group(group), curves.is_falling))
    return found
