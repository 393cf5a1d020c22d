"""From the merged partial of a run to its `Evidence`."""

from permsdask.data.responses import Responses
from permsdask.weights import diagnostics
from permsdask.weights.curve import Curve
from permsdask.weights.evidence import Evidence
from permsdask.weights.partial import Partial
from permsdask.weights.posterior import Posterior


def conclude(
    partial: Partial,
    data: Responses,
    *,
    seed: int | None,
    curve: Curve | None,
    trace: tuple[tuple[int, float, float], ...],
    doubts: tuple[str, ...],
    could_adapt: bool,
    target_se: float | None,
) -> Evidence:
    """`trace` holds (draws, log ML, se) along the way."""
    log_ml = partial.log_mean(data.log_factor())
    estimate = f"log ML = {diagnostics.with_error(log_ml, partial.se)}"
    faults = diagnostics.joined(doubts, diagnostics.doubts_about(partial))
    settled = diagnostics.is_settled(partial)
    if not settled:  # Adapting cannot mend draws that are at fault.
        faults += (diagnostics.why_unsettled(partial, estimate, could_adapt and not faults),)
    warnings = faults
    if target_se is not None and not (settled and partial.se <= target_se):
        warnings += (cap_came_first(partial.draws, partial.se if settled else None, target_se),)
    points = tuple(point for point in trace if point[0] < partial.draws)
    return Evidence(
        log_ml,
        partial.se,
        partial.ess,
        partial.tail.shape,
        partial.draws,
        partial.nonzero,
        seed,
        not faults,
        warnings,
        Posterior(partial, data, curve, faults),
        data,
        (*points, (partial.draws, log_ml, partial.se)),
    )


def cap_came_first(draws: int, reliable_se: float | None, target_se: float) -> str:
    message = f"The cap of {draws:,} draws came before target_se={target_se:g} was reached."
    if reliable_se is None:
        return message
    # The se is itself an estimate, and a run stops only at a mark, so leave room.
    needed = diagnostics.round_up(1.5 * draws * (reliable_se / target_se) ** 2)
    return f"{message} The se is {reliable_se:.2g}; raise samples to about {needed:_}."
