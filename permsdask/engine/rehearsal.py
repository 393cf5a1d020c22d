"""Try a user's simulator before a run, so that its faults show at once and on the client."""

from typing import Any

import numpy as np

from permsdask.checks import exchangeability, independence, ratios
from permsdask.checks.doubts import Doubt
from permsdask.data import validate
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.models.blas import one_blas_thread
from permsdask.models.contract import BuiltIn, built_in
from permsdask.reductions import copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.support.arrays import Params
from permsdask.support.digest import digest

_CALLS = 16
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


def check_model(model: Any, data: Responses) -> None:
    if isinstance(model, type) and issubclass(model, BuiltIn):
        raise TypeError(
            f"{model.__name__} is a class. Build a model from it: {model.__name__}(...)."
        )
    if hasattr(model, "rvs"):
        raise TypeError(
            "A SciPy distribution is no model yet. Wrap it: models.Fixed(distribution)."
        )
    if not callable(model):
        raise TypeError(f"A model must be a callable (rng, size, n), not {type(model).__name__}.")
    if ours := built_in(model):
        ours.check(data)


def try_out(model: Simulator, data: Responses) -> tuple[str, ...]:
    """Raise what the model would raise, and return any doubts about its draws."""
    check_model(model, data)
    if is_all_ours(model):
        return ()
    tiny = 3 if data.n != 3 else 4  # Never n, so that a transposed matrix shows.
    once, again, other = (_digest(sample_block(model, data, tiny, i)) for i in (0, 0, 1))
    doubts: tuple[str, ...] = () if once == again else (_IGNORES_RNG,)
    size = exchangeability.rows_to_test(data.n) // _CALLS
    calls = [sample_block(model, data, size, 1 + index) for index in range(_CALLS)]
    # A tiny block of a discrete model can repeat by chance, so the larger ones decide.
    if once == other and len(set(map(_digest, calls))) == 1:
        return (*doubts, _REPEATS)
    names = [name for name in ("x", "t", "log_weight") if all(name in call for call in calls)]
    fields = {name: np.concatenate([call[name] for call in calls]) for name in names}
    draws = checked_block(fields, 0)
    with one_blas_thread():
        doubts += _doubts_about(draws, data)
    return doubts or _doubts_about_ratios(model, data, ratios.summary_of(draws))


def _doubts_about(draws: Draws, data: Responses) -> tuple[str, ...]:
    doubts = exchangeability.doubts_about(draws.x, draws.t, data)
    whole = draws.x if draws.t is None else np.hstack((draws.x, draws.t))
    if independence.calls_differ(draws, _CALLS, data):
        doubts += (_SHARED,)
    # Sorted rows of fixed quantiles do repeat, if their parameter is discrete.
    elif copies.are_copies(whole, data).sum() > 1 and not exchangeability.has_sorted_rows(draws.x):
        doubts += (_COPIED,)
    return doubts


def _doubts_about_ratios(
    model: Simulator, data: Responses, seen: Partial | None
) -> tuple[str, ...]:
    """A plain run watches its own `log_weight`, but one that adapts has only this to go by."""
    most, index = min(_MOST_RATIOS, _VALUES_FOR_RATIOS // data.n), _CALLS
    while seen and not ratios.look_normalised(seen):
        if seen.draws >= most:
            return ratios.doubts_about(seen) if seen.draws >= _FEWEST_RATIOS else ()
        index += 1
        fields = sample_block(model, data, blocks.block_rows(model, data), index)
        more = ratios.summary_of(checked_block(fields, 0))
        seen = more and seen.merge(more)
    return ()


def sample_block(model: Simulator, data: Responses, size: int, index: int) -> Params:
    with one_blas_thread():
        fields = simulate(model, blocks.generator(0, index, 0, 0), size, data)
    try:
        validate.refuse_nan(checked_block(fields, 0).x, "x")
    except ValueError as error:
        raise ValueError(f"In the model's draws, {error}") from None
    return fields


def is_all_ours(model: Simulator) -> bool:
    ours = built_in(model)
    return ours is not None and not ours.runs_user_code


def _digest(fields: Params) -> str:
    return digest(*fields, *fields.values())
