"""The doubt about a run that ended short of the precision that was asked for."""

from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.support.remedies import named, option


def cap_came_first(draws: int, reliable_se: float | None, target_se: float) -> Doubt:
    text = f"The cap of {draws:,} draws came before {option('target_se', target_se)} was reached."
    if reliable_se is None:
        return Doubt("cap came first", text)
    # The se is itself an estimate, and a run stops only at a mark, so leave room.
    needed = monte_carlo.round_up(1.5 * draws * (reliable_se / target_se) ** 2)
    text += f" The se is {reliable_se:.2g}; raise {named('samples')} to about {needed:_}."
    return Doubt("cap came first", text, samples=needed)
