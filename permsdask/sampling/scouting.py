"""Parts of the posterior that the pilot's few draws may have lost.

A rare component of the prior can hold most of the evidence. Plain prior draws would meet it now
and then, and be flagged for it, so adapting must not do worse.
"""

import itertools
from dataclasses import replace

import numpy as np

from permsdask.sampling import mixture, moves
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.mixture import Component, Mixture
from permsdask.sampling.moves import Tuning
from permsdask.sampling.path import Chain, Population
from permsdask.sampling.surrogate import SURROGATE
from permsdask.simulators.replay import runs_of_rows
from permsdask.support.arrays import Floats

_MOST_SCOUTS, _EFFORT = 2**17, 4e7
_FOLLOWED, _COPIES, _ROUNDS, _SWEEPS = 8, 256, 3, 8
# A coordinate that is as in the prior has a surprise of 1.
_STEERED, _MOST_STEERED, _MOST_TRIES = 2.0, 4, 64


def missed_components(
    space: Space, rng: np.random.Generator, proposal: Mixture, found: Population
) -> Mixture:
    return joined(_about_strays(space, rng, proposal, found), later_tries(space, proposal))


def joined(*parts: Mixture) -> Mixture:
    """With equal shares for those that are not empty."""
    return tuple(replace(c, share=c.share / sum(map(bool, parts))) for p in parts for c in p)


def later_tries(space: Space, proposal: Mixture) -> Mixture:
    """What a rejection loop accepts at one try, it can accept at any: each is a mode."""
    main, columns = max(proposal[:-1], key=lambda each: each.share), np.arange(space.shared)
    variance = 1 + (main.scales**2 - 1) @ main.directions**2
    surprise = main.centre**2 + variance - np.log(variance + 1e-300)
    steered = [i for i in np.argsort(-surprise)[:_MOST_STEERED] if surprise[i] > _STEERED]
    tries = list(enumerate(columns[space.retries][:_MOST_TRIES], 1))
    total, found = len(steered) * sum(number**-1.5 for number, _ in tries), []
    for i, (number, j) in itertools.product(steered, tries):
        order = np.where(columns == i, j, np.where(columns == j, i, columns))
        swapped = main.centre[order], main.directions[:, order], main.scales
        found.append(Component(number**-1.5 / total, *swapped))
    return tuple(found)


def _about_strays(
    space: Space, rng: np.random.Generator, proposal: Mixture, found: Population
) -> Mixture:
    """About the prior draws that would weigh more under the proposal than any that was found."""

    def weights(draws: Population) -> Floats:
        return np.asarray(draws.scores[:, SURROGATE] - mixture.log_ratio(proposal, draws.u))

    if not space.shared:
        return ()
    strays, least = list[tuple[float, Floats]](), weights(found).max()
    log_floor = np.log(proposal[-1].share)  # A proposal ends with its share of the prior.
    scouts = int(min(_EFFORT / space.effort, _MOST_SCOUTS))
    for rows in runs_of_rows(max(scouts, 2), space.shared + space.local):
        draws = Population.from_prior(space, rng, rows.stop - rows.start)
        # No weight exceeds this, and most draws can be dismissed by it alone.
        draws = draws.take(np.flatnonzero(draws.scores[:, SURROGATE] - log_floor > least))
        log_w = weights(draws)
        best = [i for i in np.argsort(-log_w)[:_FOLLOWED] if log_w[i] > least]
        strays += [(log_w[i], draws.u[i]) for i in best]
        strays = sorted(strays, key=lambda stray: -stray[0])[:_FOLLOWED]
    return settled_about(space, rng, np.array([u for _, u in strays])) if strays else ()


def settled_about(space: Space, rng: np.random.Generator, strays: Floats) -> Mixture:
    """Each has copies, which spread over its mode."""
    u = strays.repeat(_COPIES // len(strays), axis=0)
    z = rng.standard_normal((len(u), space.local))
    draws = Population(u, z, space.scores(u, z, False))
    components: Mixture = (Component.prior(1.0, space.shared),)
    for _ in range(_ROUNDS):
        tuning = Tuning(components, (0.5, 1 / space.shared, 0.3))
        for _ in range(_SWEEPS):
            moves.sweep(Chain(space, rng, draws, 1.0), tuning)
        components = mixture.fitted(draws.u, np.full(len(draws), 1 / len(draws)))
    return components
