"""Whether a model can be called at all, and for how many draws at a time."""

import inspect
from typing import Any

from permsdask.data import seeds, validate
from permsdask.data.draws import checked_block
from permsdask.data.responses import Responses
from permsdask.models.choices import Choices, responder_of
from permsdask.models.contract import BuiltIn, built_in
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.support.arrays import Params
from permsdask.support.blas import one_blas_thread

_VALUES_IN_BLOCK = 2**19
# A user's simulator may be slow, and nothing can be saved or stopped within a block.
_MOST_ROWS, _MOST_ROWS_OF_USER_CODE = 8192, 1024

_THETAS = {"theta", "params", "parameters"}
_SEEDS = {"rng", "seed", "random_state"}
_STIMULI = {"stimuli", "stimulus"}
_WITHOUT_PRIORS = (
    "A model is called as model(rng, size, n). This one seems to be a simulate(rng, params, "
    "stimuli), which needs priors for its params. If it gives answers, 0 or 1, make the model "
    "models.Choices(priors, simulate), and use that in its place."
)
_UNWRAPPED = (
    "A model is called as model(rng, size, n), and draws its parameters from their prior. This one "
    "seems to be given them, as in simulator(theta, n, seed). Wrap it: "
    "lambda rng, size, n: np.stack([simulator(prior(rng), n, rng.integers(2**63)) "
    "for _ in range(size)]), where prior(rng) draws one theta."
)


def check_model(model: Any, data: Responses) -> None:
    if isinstance(model, type) and issubclass(model, BuiltIn | Choices):
        raise TypeError(
            f"{model.__name__} is a class. Build a model from it: {model.__name__}(...)."
        )
    if hasattr(model, "rvs"):
        raise TypeError(
            "A SciPy distribution is no model yet. Wrap it: models.Fixed(distribution)."
        )
    if not callable(model):
        raise TypeError(f"A model must be a callable (rng, size, n), not {type(model).__name__}.")
    if responder := responder_of(model):
        responder.rehearse(data)
    elif ours := built_in(model):
        ours.check(data)
    else:
        _check_arguments(model)


def _check_arguments(model: Any) -> None:
    """Refuse a function whose arguments are named as those of another kind of simulator are."""
    try:
        names = [name.lower() for name in inspect.signature(model).parameters][:3]
    except (TypeError, ValueError):
        return
    if names and names[0] not in _SEEDS and (names[0] in _THETAS or _SEEDS & {*names}):
        raise TypeError(_UNWRAPPED)
    if len(names) == 3 and (names[1] in _THETAS or names[2] in _STIMULI):
        raise TypeError(_WITHOUT_PRIORS)


def is_all_ours(model: Simulator) -> bool:
    ours = built_in(model)
    return ours is not None and not ours.runs_user_code


def sample_block(
    model: Simulator, data: Responses, size: int, index: int, width: int | None = None
) -> Params:
    with one_blas_thread():
        fields = simulate(model, seeds.generator(0, index, 0, 0), size, data, width)
    try:
        validate.refuse_nan(checked_block(fields, 0).x, "x")
    except ValueError as error:
        raise ValueError(f"In the model's draws, {error}") from None
    return fields


def telling_draws(model: Simulator, data: Responses, size: int) -> Params:
    """Seeded fields, by which a model is told from another."""
    responder = responder_of(model)
    return responder.telling_draws(data) if responder else sample_block(model, data, size, 0)


def block_rows(model: object, data: Responses, width: int | None = None) -> int:
    ours = built_in(model)
    most = _MOST_ROWS if ours and not ours.runs_user_code else _MOST_ROWS_OF_USER_CODE
    fitting = max(_VALUES_IN_BLOCK // (width or data.n), 2)
    return min(most, 1 << (fitting.bit_length() - 1))
