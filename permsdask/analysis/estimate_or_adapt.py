"""Prior draws first, and `adapt=True` if they are too few: what the command does by default."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from permsdask.analysis.estimate import estimate
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import EvidenceWarning, code_of
from permsdask.data.responses import Responses
from permsdask.models.choices import Choices
from permsdask.results.evidence import Evidence
from permsdask.support.remedies import option
from permsdask.support.warning import warn


def estimate_or_adapt(
    source: Any,
    data: Responses,
    *,
    seed: int | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
    on_adapt: Callable[[Evidence], object] | None = None,
) -> Evidence:
    """`estimate`; and if that is unreliable for want of draws, `adapt=True` with the same seed.

    Only the warnings of the result that is returned are raised. `on_adapt` is called with the
    first result before the second run starts, whose checkpoint is the subfolder "adapted".
    """
    keywords = {"scheduler": scheduler, "progress": progress}
    if isinstance(source, Choices):  # It always adapts.
        return estimate(source, data, seed=seed, checkpoint=checkpoint, **keywords)
    held: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as held:
            warnings.simplefilter("always", EvidenceWarning)
            first = estimate(source, data, seed=seed, checkpoint=checkpoint, **keywords)
        if not _wants_draws(first):
            return first
        if on_adapt is not None:
            on_adapt(first)
        others, held = held, [w for w in held if w.category is not EvidenceWarning]
        folder = None if checkpoint is None else Path(checkpoint) / "adapted"
        try:
            return estimate(
                source, data, seed=first.seed, adapt=True, checkpoint=folder, **keywords
            )
        except ValueError as refusal:  # As of a model too large to adapt: the first run stands.
            held = others
            warn(f"The run could not go on with {option('adapt', True)}: {refusal}", UserWarning)
            return first
    finally:
        for warning in held:
            warn(str(warning.message), warning.category)


def _wants_draws(result: Evidence) -> bool:
    """Stored draws have no seed, and a faulty simulator adds a fault of its own."""
    codes = [code_of(fault) for fault in result.posterior.faults]
    return result.seed is not None and codes == [monte_carlo.TOO_FEW_DRAWS]
