"""From a table of doses and responses to effective doses and potencies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from permsdask.analysis.settings import Settings
from permsdask.checks.doubts import warn_of
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import identity, supervision
from permsdask.engine.progress import Status
from permsdask.lab.fit.candidate_choices import Choices, as_switch
from permsdask.lab.fit.fits import Fits
from permsdask.lab.fit.fitting import Fitting, Request

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint


def fit(
    data: Responses | Mapping[Any, Responses],
    chance: float | None = None,
    log_level: bool | None = None,
    extra: Mapping[Any, Any] | None = None,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    adapt: bool = True,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
    links: str | Sequence[str] | None = None,
    lapse: bool | None = None,
    scatter: bool | None = None,
) -> Any:
    """Fit a dose-response curve to each stratum, averaging over links, floors, lapses and scatter.

    `Responses` give a `Fit`. A mapping {name: Responses}, as from `read_tables`, gives `Fits`: its
    assays are fitted side by side, each exactly as it would be alone.

    chance     a known floor, as 0.5 for a choice between two alternatives; 0 rules one out
    log_level  whether the curve is in the log of the level; by default, unless one is negative
               or their column is named as a log
    extra      {name: model}: your own models, for the same table of candidates
    samples    the most draws for any one candidate, and the draws for each of `extra`
    target_se  the Monte Carlo error wanted of the averaged log ML, and of each of `extra`
    adapt      as in `estimate`, for `extra`
    links      some of "probit", "logit", "cloglog" and "one-hit"; by default the first three
    lapse      whether the curve may end short of 1. None averages, False rules out, True insists
    scatter    likewise, whether rows and the data's `batches` vary more than binomial counts do

    The other keywords are those of `estimate`.

    >>> data = Responses.grouped([0, 1, 2, 4, 8, 16], [2, 3, 8, 19, 33, 39], [40] * 6)
    >>> round(float(fit(data, seed=1).effective_dose(0.5)["median"][0]))
    4
    """
    if extra is not None and not isinstance(extra, Mapping):
        raise TypeError("extra must be a dict from names to models, as {'mine': simulate}.")
    request = Request(
        Choices.checked(chance, links, lapse, scatter),
        as_switch(log_level, "log_level"),
        dict(extra or {}),
        Settings.checked(samples, seed, target_se),
        bool(adapt),
        scheduler,
    )
    if isinstance(data, Mapping) and all(isinstance(each, Responses) for each in data.values()):
        result: Any = _fit_each(data, request, checkpoint, progress)
    else:
        alone = Fitting(check_responses(data), request)
        _execute({"": alone}, request, checkpoint, progress)
        if alone.error is not None:
            raise alone.error
        result = alone.result
    # The reader has told already of the assays that it refused, whose warnings come first.
    warn_of(result.warnings[len(getattr(data, "refused", ())) :])
    return result


def _fit_each(
    tables: Mapping[Any, Responses], request: Request, checkpoint: Any, progress: bool | None
) -> Fits:
    """What the data of one assay cannot give is that assay's fault alone."""
    refused, fittings = dict(getattr(tables, "refused", {})), {}
    names = (*tables, *refused)
    if len(set(map(str, names))) < len(names):
        raise ValueError("Two assays have names that are written alike. Rename one.")
    for name, data in tables.items():
        try:
            fittings[name] = Fitting(data, request)
        except ValueError as why:
            refused[name] = str(why)
    if fittings:
        by_prefix = {f"{name}/": fitting for name, fitting in fittings.items()}
        _execute(by_prefix, request, checkpoint, progress)
    for name, fitting in fittings.items():
        if isinstance(fitting.error, ValueError):
            refused[name] = str(fitting.error)
        elif fitting.error is not None:
            raise fitting.error
    fits = {name: fitting.result for name, fitting in fittings.items() if fitting.result}
    if not fits:
        causes = [f"{str(name)!r}: {why}" for name, why in refused.items()] or ["there are none."]
        raise ValueError(f"No assay can be fitted: {causes[0]}")
    return Fits(fits, refused, names)


def _execute(
    fittings: dict[str, Fitting], request: Request, checkpoint: Any, progress: bool | None
) -> None:
    """Each is known by the prefix of its names in the checkpoint, which is "" for a lone one."""
    started: list[Fitting] = []

    def in_turn() -> Iterator[Fitting]:
        for prefix, fitting in fittings.items():
            started.append(fitting.start(seed, _saved_under(prefix, store) if store else None))
            yield fitting

    def status() -> Status:
        if "" in fittings and started:
            return started[0].status()
        return Status(sum(fitting.done for fitting in started), len(fittings), "assays")

    def states() -> dict[str, Any]:
        pairs = fittings.items()
        return {p + name: state for p, each in pairs for name, state in each.states().items()}

    with supervision.open_checkpoint(checkpoint) as store:
        seed = request.settings.choose_seed(store)
        if store:
            analysis = f"fit({'' if '' in fittings else 'each, '}adapt={request.adapt})"
            known = identity.literal("analysis", analysis) | identity.literal("seed", seed)
            for prefix, fitting in fittings.items():
                whose = f" of {prefix[:-1]!r}" if prefix else ""
                known |= {name + whose: value for name, value in fitting.identity().items()}
            store.claim(known)
        supervision.execute(in_turn(), request.scheduler, progress, status, store, states)


def _saved_under(prefix: str, store: "Checkpoint") -> Callable[[str], Any]:
    from permsdask.lab.fit.compat import former_attempts

    former = {} if prefix else former_attempts(store.runs)

    def saved(name: str) -> Any:
        known_as = prefix + name if prefix + name in store.runs else former.get(name)
        return None if known_as is None else supervision.saved_state(store, known_as)

    return saved
