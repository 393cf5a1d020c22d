"""From the merged partial of a run to its `Evidence`."""

from permsdask.checks import monte_carlo
from permsdask.data.responses import Responses
from permsdask.reductions.partial import Partial
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.support.wording import with_error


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
    estimate = f"log ML = {with_error(log_ml, partial.se)}"
    faults = monte_carlo.joined(doubts, monte_carlo.doubts_about(partial))
    settled = monte_carlo.is_settled(partial)
    if not settled:  # Adapting cannot mend draws that are at fault.
        faults += (monte_carlo.why_unsettled(partial, estimate, could_adapt and not faults),)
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
    needed = monte_carlo.round_up(1.5 * draws * (reliable_se / target_se) ** 2)
    return f"{message} The se is {reliable_se:.2g}; raise samples to about {needed:_}."
