"""Try a user's simulator before a run, so that its faults show at once."""

from functools import partial

import numpy as np

from permsdask.checks import exchangeability, independence, ratios
from permsdask.checks.doubts import Doubt
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.choices import responder_of
from permsdask.reductions import copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import Simulator, as_trials
from permsdask.simulators import calling
from permsdask.simulators.calling import check_model, is_all_ours, sample_block
from permsdask.support.arrays import Params
from permsdask.support.blas import one_blas_thread
from permsdask.support.digest import digest
from permsdask.support.parallel import Steps, here, parallel_map
from permsdask.support.remedies import named, option

_CALLS, _FEWEST_ROWS = 16, 256
# A sound proposal's rare part could fail to show in fewer draws. The values bound the wait.
_MOST_RATIOS, _VALUES_FOR_RATIOS, _FEWEST_RATIOS = 2**15, 2**25, 512


_IGNORES_RNG = Doubt(
    "ignores rng",
    "The simulator gave different draws from the same rng, so it uses NumPy's global state or a "
    "generator of its own. The seed then does not reproduce the result, a checkpoint cannot "
    "resume, and workers may repeat each other's draws, which makes the se too small. "
    "Take all randomness from the rng argument.",
)
_REPEATS = Doubt(
    "repeats itself",
    "The simulator repeats itself: it ignores rng and gave the same draws from different seeds. "
    "Every block is then a copy of the first, so the se is too small and more draws do not help. "
    "Take all randomness from the rng argument.",
)
_SHARED = Doubt(
    "shared parameter",
    "The simulator's draws are not independent: the rows of one call are alike, as if they shared "
    "a parameter. Each row needs its own draw of every parameter, so give each the shape "
    "(size, 1), not () or (1, 1), and do not repeat it over rows.",
)
_COPIED = Doubt(
    "copied rows",
    "The simulator's draws are not independent: whole rows repeat, which chance cannot explain. "
    "Make every row afresh. If they come from a stored matrix, pass that matrix itself.",
)
_ANSWERS = Doubt(
    "choices as values",
    "The simulator's values are all 0 or 1. If they are its answers, this result is wrong, and "
    "probably upside down: a value is taken for a tolerance, which responds if it is at most the "
    "threshold. For a simulator that gives answers, use models.Choices(priors, simulate).",
)


def try_out(model: Simulator, data: Responses, width: int | None = None) -> tuple[str, ...]:
    """Raise what the model would raise, and return any doubts about its draws."""
    return here(rehearse(model, data, rows_for(width or data.n, None), width))


def rows_for(width: int, draws: int | None) -> int:
    """A short run of a dear simulator must not cost mostly its rehearsal."""
    most = exchangeability.rows_to_test(width)
    return min(most, max(draws // 4, _FEWEST_ROWS)) if draws else most


def rehearse(
    model: Simulator, data: Responses, rows: int, width: int | None = None
) -> Steps[tuple[str, ...]]:
    """The first calls are made here, so that an error comes with the user's own traceback."""
    check_model(model, data)
    if is_all_ours(model) or responder_of(model):  # Answers are tested by their own check.
        return ()
    tiny = 3 if (width or data.n) != 3 else 4  # Never n, so that a transposed matrix shows.
    once, again, other = (_digest(sample_block(model, data, tiny, i, width)) for i in (0, 0, 1))
    doubts: tuple[str, ...] = () if once == again else (_IGNORES_RNG,)
    call = partial(_call, data, rows // _CALLS, width)
    calls = yield from parallel_map("rehearse", call, model, range(1, 1 + _CALLS))
    # A tiny block of a discrete model can repeat by chance, so the larger ones decide.
    if once == other and len(set(map(_digest, calls))) == 1:
        return (*doubts, _REPEATS)
    names = [name for name in ("x", "t", "log_weight") if all(name in call for call in calls)]
    fields = {name: np.concatenate([call[name] for call in calls]) for name in names}
    draws = checked_block(fields, 0)
    with one_blas_thread():
        doubts += _doubts_about(draws, data)
    if not doubts and width:
        from permsdask.simulators import widening  # A plain run needs no tape.

        test = partial(widening.takes_larger_n, width=width)
        (is_valid,) = yield from parallel_map("test-width", test, model, [data])
        doubts += () if is_valid else (_not_wide(),)
    return doubts or (yield from _doubts_about_ratios(model, data, ratios.summary_of(draws), rows))


def _call(data: Responses, size: int, width: int | None, model: Simulator, index: int) -> Params:
    return sample_block(model, data, size, index, width)


def _doubts_about(draws: Draws, data: Responses) -> tuple[str, ...]:
    doubts = exchangeability.doubts_about_any_width(draws.x, draws.t, data)
    if _look_like_answers(draws, data):
        doubts += (_ANSWERS,)
    whole = draws.x if draws.t is None else np.hstack((draws.x, draws.t))
    data = as_trials(data, draws.x.shape[1])
    if independence.calls_differ(draws, _CALLS, data):
        doubts += (_SHARED,)
    # Sorted rows of fixed quantiles do repeat, if their parameter is discrete.
    elif copies.are_copies(whole, data).sum() > 1 and not exchangeability.has_sorted_rows(draws.x):
        doubts += (_COPIED,)
    return doubts


def _look_like_answers(draws: Draws, data: Responses) -> bool:
    """With one threshold for all trials, 0 and 1 are a sound way to write a chance."""
    t = data.t if draws.t is None else draws.t
    is_one = draws.x == 1
    is_binary = is_one.any() and not is_one.all() and np.array_equal(is_one, draws.x)
    return bool(is_binary and t is not None and t.min() < t.max())


def _not_wide() -> Doubt:
    return Doubt(
        "not shown to be wide",
        "The simulator's first n values change when it is asked for more, from the same random "
        "numbers. If their law changes too, as when rows are standardised or the prior depends on "
        f"n, the estimate is wrong. Leave {named('width')} out; {option('adapt', True)} widens "
        "draws only where that is valid.",
        width=None,
        adapt=True,
    )


def _doubts_about_ratios(
    model: Simulator, data: Responses, seen: Partial | None, rows: int
) -> Steps[tuple[str, ...]]:
    """A plain run watches its own `log_weight`, but one that adapts has only this to go by."""
    most, first = min(_MOST_RATIOS, _VALUES_FOR_RATIOS // data.n), _CALLS + 1
    while seen and not ratios.look_normalised(seen):
        if seen.draws >= most:
            return ratios.doubts_about(seen) if seen.draws >= _FEWEST_RATIOS else ()
        size = min(calling.block_rows(model, data), max(seen.draws, rows) // _CALLS)
        call = partial(_ratios, data, size)
        for more in (
            yield from parallel_map("rehearse", call, model, range(first, first + _CALLS))
        ):
            seen = seen and more and seen.merge(more)
        first += _CALLS
    return ()


def _ratios(data: Responses, size: int, model: Simulator, index: int) -> Partial | None:
    return ratios.summary_of(checked_block(sample_block(model, data, size, index), 0))


def _digest(fields: Params) -> str:
    return digest(*fields, *fields.values())
