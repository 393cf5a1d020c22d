"""Try a user's simulator before a run, so that its faults show at once and on the client."""

from typing import Any

import numpy as np

from permsdask.data import checks
from permsdask.data.draws import checked_block
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.models.blas import one_blas_thread
from permsdask.models.contract import BuiltIn, built_in
from permsdask.support.arrays import Params
from permsdask.support.digest import digest
from permsdask.weights import exchangeability
from permsdask.weights.weighing import Simulator, simulate

_IGNORES_RNG = (
    "The simulator gave different draws from the same rng, so it uses NumPy's global state or a "
    "generator of its own. The seed then does not reproduce the result, a checkpoint cannot "
    "resume, and workers may repeat each other's draws, which makes the se too small. "
    "Take all randomness from the rng argument."
)
_REPEATS = (
    "The simulator repeats itself: it ignores rng and gave the same draws from different seeds. "
    "Every block is then a copy of the first, so the se is too small and more draws do not help. "
    "Take all randomness from the rng argument."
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
    once, again, other = (fingerprint(model, data, tiny, index) for index in (0, 0, 1))
    doubts: tuple[str, ...] = () if once == again else (_IGNORES_RNG,)
    size = min(blocks.block_rows(model, data), exchangeability.ROWS)
    first = sample_block(model, data, size, 1)
    # A tiny block of a discrete model can repeat by chance, so a larger one decides.
    if once == other:
        doubts += (_REPEATS,) * (_digest(first) == fingerprint(model, data, size, 2))

    # Long draws come few to a block, so gather some columns from several.
    columns = exchangeability.some_columns(data.n)
    paired = [name for name in ("x", "t") if name in first and first[name].shape[1] == data.n]
    parts = [[first[name][:, columns] for name in paired]]
    for index in range(2, exchangeability.ROWS // 2 // size + 1):
        block = sample_block(model, data, size, index)
        parts.append([block[name][:, columns] for name in paired])
    x, *t = (np.concatenate(some) for some in zip(*parts, strict=True))
    return doubts if _REPEATS in doubts else doubts + exchangeability.doubts_about(x, *t)


def sample_block(model: Simulator, data: Responses, size: int, index: int) -> Params:
    with one_blas_thread():
        fields = simulate(model, blocks.generator(0, index, 0, 0), size, data)
    try:
        checks.refuse_nan(checked_block(fields, 0).x, "x")
    except ValueError as error:
        raise ValueError(f"In the model's draws, {error}") from None
    return fields


def is_all_ours(model: Simulator) -> bool:
    ours = built_in(model)
    return ours is not None and not ours.runs_user_code


def fingerprint(model: Simulator, data: Responses, size: int, index: int) -> str:
    return _digest(sample_block(model, data, size, index))


def _digest(fields: Params) -> str:
    return digest(*fields, *fields.values())
