"""Simulators that give choices, each with a closed form by which its evidence can be checked."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from permsdask import Responses, models

WALL = 4


class Problem(NamedTuple):
    priors: Any
    simulate: Callable[..., np.ndarray]
    data: Responses
    log_ml: Callable[[], float]
    """By quadrature."""
    stimuli: Any = None

    def model(self) -> models.Choices:
        return models.Choices(self.priors, self.simulate, self.stimuli)


def on_a_grid(priors, chance, stimuli, data, nodes: int = 61) -> float:
    """The trapezoid rule, in the normal scores of independent priors."""
    scores = np.linspace(-5, 5, nodes)
    log_weights = special.log_softmax(-(scores**2) / 2)
    values = {name: prior.ppf(special.ndtr(scores)) for name, prior in priors.items()}
    places = np.indices([nodes] * len(priors)).reshape(len(priors), -1)
    logs = []
    for some in np.array_split(places, nodes, axis=1):
        p = chance({name: values[name][i] for name, i in zip(priors, some, strict=True)}, stimuli)
        fit = special.xlogy(data.successes, p) + special.xlog1py(data.trials - data.successes, -p)
        logs.append(fit.sum(axis=1) + log_weights[some].sum(axis=0))
    return float(special.logsumexp(np.concatenate(logs)) + data.log_binomials())


def _problem(priors, simulate, chance, truth, stimuli, trials, rng, nodes=61) -> Problem:
    p = chance({name: np.array([value]) for name, value in truth.items()}, stimuli)[0]
    trials = np.full(len(p), trials)
    is_flat = stimuli.ndim == 1
    data = Responses.grouped(stimuli if is_flat else None, rng.binomial(trials, p), trials)
    log_ml = functools.partial(on_a_grid, priors, chance, stimuli, data, nodes)
    return Problem(priors, simulate, data, log_ml, None if is_flat else stimuli)


# A probit observer.


def probit_answers(rng, params, stimuli):
    signal = params["bias"][:, None] + params["gain"][:, None] * stimuli
    return signal + rng.standard_normal(signal.shape) > 0


def probit_chance(params, stimuli):
    return special.ndtr(params["bias"][:, None] + params["gain"][:, None] * stimuli)


def probit(stimuli: np.ndarray, trials: int, seed: int = 1) -> Problem:
    priors = {"bias": stats.norm(0, 1), "gain": stats.norm(0, 2)}
    truth, rng = {"bias": 0.2, "gain": 1.8}, np.random.default_rng(seed)
    return _problem(priors, probit_answers, probit_chance, truth, stimuli, trials, rng, nodes=601)


# A random walk between two walls, with lapses.


def walk_answers(rng, params, stimuli):
    rises = special.expit(params["gain"][:, None] * stimuli + params["bias"][:, None])
    answers = np.empty(rises.size, bool)
    walkers, up, height = np.arange(rises.size), rises.ravel(), np.zeros(rises.size, np.int8)
    while len(walkers):
        height += 2 * (rng.random(len(walkers)) < up).view(np.int8) - 1
        if not (goes_on := np.abs(height) < WALL).all():
            answers[walkers] = height > 0
            walkers, up, height = walkers[goes_on], up[goes_on], height[goes_on]
    lapses = rng.random(rises.shape) < params["lapse"][:, None]
    return np.where(lapses, rng.random(rises.shape) < 0.5, answers.reshape(rises.shape))


def walk_chance(params, stimuli):
    """The gambler's ruin."""
    gain, bias, lapse = (params[name][:, None] for name in ("gain", "bias", "lapse"))
    return lapse / 2 + (1 - lapse) * special.expit(WALL * (gain * stimuli + bias))


def walk(stimuli: int, trials: int, seed: int = 1) -> Problem:
    """Single trials have random stimuli, and grouped ones evenly spaced stimuli."""
    priors = {
        "gain": stats.lognorm(0.7),
        "bias": stats.norm(0, 0.2),
        "lapse": stats.uniform(0, 0.2),
    }
    truth = {"gain": np.exp(0.14), "bias": 0.1, "lapse": 0.2 * special.ndtr(-0.3)}
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, 0.5, stimuli) if trials == 1 else np.linspace(-1, 1, stimuli)
    return _problem(priors, walk_answers, walk_chance, truth, levels, trials, rng)


# A race between two detectors, with a contrast for each.


def _rates(params, stimuli):
    return (params["floor"][:, None] + side ** params["power"][:, None] for side in stimuli.T)


def race_answers(rng, params, stimuli):
    left, right = _rates(params, stimuli)
    return rng.exponential(1 / right) < rng.exponential(1 / left)


def race_chance(params, stimuli):
    left, right = _rates(params, stimuli)
    return right / (left + right)


def race(trials: int, seed: int = 1) -> Problem:
    priors = {"floor": stats.lognorm(1, scale=0.1), "power": stats.gamma(4, scale=0.5)}
    truth, rng = {"floor": 0.05, "power": 2.5}, np.random.default_rng(seed)
    contrasts = rng.random((trials, 2))
    return _problem(priors, race_answers, race_chance, truth, contrasts, 1, rng, nodes=121)


# Probit observers whose biases come from one population.


def population(count: int, rng, size):
    mean, spread = rng.normal(0, 0.5, size), rng.lognormal(-0.7, 0.5, size)
    bias = rng.normal(mean[:, None], spread[:, None], (size, count))
    return {"mean": mean, "spread": spread, "bias": bias, "gain": rng.lognormal(0.5, 0.5, size)}


def observers_answers(rng, params, stimuli):
    """A stimulus is a level and an observer's number."""
    level, observer = stimuli[:, 0], stimuli[:, 1].astype(int)
    signal = params["bias"][:, observer] + params["gain"][:, None] * level
    return signal + rng.standard_normal(signal.shape) > 0


def _observers_log_ml(stimuli: np.ndarray, data: Responses) -> float:
    """Given the gain and the population, each observer's bias is integrated by itself."""
    scores, biases = np.linspace(-5, 5, 81), np.linspace(-5, 5, 1001)
    weights = special.softmax(-(scores**2) / 2)
    means, spreads = 0.5 * scores[:, None, None], np.exp(-0.7 + 0.5 * scores)[:, None]
    masses = stats.norm.pdf(biases, means, spreads) * (biases[1] - biases[0])
    gains, logs = np.exp(0.5 + 0.5 * scores), 0
    for observer in np.unique(stimuli[:, 1]):
        own = stimuli[:, 1] == observer
        p = special.ndtr(biases[:, None, None] + gains[:, None] * stimuli[own, 0])
        likelihood = stats.binom.pmf(data.successes[own], data.trials[own], p).prod(axis=2)
        logs = logs + np.log(masses @ likelihood + 1e-300)
    return float(special.logsumexp(logs, b=np.einsum("i,j,k", weights, weights, weights)))


def observers(count: int, levels: int, trials: int, seed: int = 1) -> Problem:
    rng = np.random.default_rng(seed)
    level, observer = np.tile(np.linspace(-1, 1, levels), count), np.arange(count).repeat(levels)
    p = special.ndtr(rng.normal(0.2, 0.5, count)[observer] + 1.5 * level)
    data = Responses.grouped(None, rng.binomial(trials, p), np.full(len(p), trials))
    stimuli = np.column_stack((level, observer))
    log_ml = functools.partial(_observers_log_ml, stimuli, data)
    return Problem(functools.partial(population, count), observers_answers, data, log_ml, stimuli)
