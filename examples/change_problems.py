"""Sequences with changes, and their evidence by ways that share no code with the library."""

import itertools
import math

import numpy as np
from scipy import special, stats

from permsdask import Responses, models


def normal(rng, size, n):
    u = rng.standard_normal((size, 2))
    return u[:, :1] + np.exp(0.5 * u[:, 1:] - 0.5) * rng.standard_normal((size, n))


def formula(data):
    """The same prior as that of `normal`, and so is that of CHOICES."""
    return models.default("parametric", data, location="norm:0,1", scale="lognorm:0.5,0,0.60653066")


def chooses(rng, params, stimuli):
    noise = rng.standard_normal((len(params["u"]), len(stimuli)))
    return params["u"][:, :1] + np.exp(0.5 * params["u"][:, 1:] - 0.5) * noise <= stimuli


PRIORS = {"u": stats.norm(np.zeros(2))}
CHOICES = models.Choices(PRIORS, chooses)


def narrow(rng, size, n):
    return rng.normal(rng.normal(0, 1, (size, 1)), 0.35, (size, n))


def curve(levels, location, scale):
    return special.ndtr((levels - location) / scale)


def shifting(rng, t, locations, scale=0.6):
    return Responses(t, rng.normal(np.repeat(locations, len(t) // len(locations)), scale) <= t)


def two_changes(n):
    """After a third and seven twelfths of the trials."""
    rng = np.random.default_rng(0)
    t = rng.choice(np.linspace(-1.5, 1.5, 9), n)
    locations = np.repeat([-0.4, 0.5, -0.1], [n // 3, n // 4, 5 * n // 12])
    return Responses(t, locations + 0.6 * rng.standard_normal(n) <= t)


def early_stray(level):
    """The curve changes after trial 30, and trial 2 responds six sds too low."""
    rng = np.random.default_rng(2)
    t = rng.uniform(-1.5, 1.5, 60).round(2)
    t[:5] = 1.2, -1.5, 1.4, 1.0, 1.3
    y = rng.normal(np.repeat([0.5, -0.7], 30), 0.35) <= t
    t[1], y[1] = level, True
    return Responses(t, y)


def segment_evidence(model, data):
    """A matrix by start and stop, for `normal` or `narrow`, without binomial coefficients."""
    location = np.linspace(-5, 5, 401 if model is narrow else 161)
    spread = np.zeros(1) if model is narrow else np.linspace(-4.5, 4.5, 61)
    location, spread = (each.reshape(-1, 1) for each in np.meshgrid(location, spread))
    z = (data.t - location) / (0.35 if model is narrow else np.exp(0.5 * spread - 0.5))
    by_row = data.successes * special.log_ndtr(z)
    by_row += (data.trials - data.successes) * special.log_ndtr(-z)
    running = np.vstack((np.zeros(len(z)), by_row.T.cumsum(axis=0)))
    log_w = special.log_softmax(stats.norm.logpdf(location) + stats.norm.logpdf(spread)).ravel()
    evidence = np.full((len(running), len(running)), -np.inf)
    for start in range(len(running) - 1):
        terms = running[start + 1 :] - running[start] + log_w
        peak = terms.max(axis=1, keepdims=True)
        sums = np.exp((terms - peak).clip(-700)).sum(axis=1)
        evidence[start, start + 1 :] = peak[:, 0] + np.log(sums)
    return evidence


def log_binomials(data):
    return np.log(special.comb(data.trials, data.successes)).sum()


def by_quadrature(model, data, most, margin):
    """The log ML of each number of changes."""
    evidence = segment_evidence(model, data)
    is_allowed = np.triu(np.ones(evidence.shape), margin)
    evidence[is_allowed == 0] = -np.inf
    sums, ways, found = evidence[0], is_allowed[0], []
    for _ in range(most + 1):
        found.append(sums[-1] - math.log(ways[-1]))
        sums, ways = special.logsumexp(sums[:, None] + evidence, axis=0), ways @ is_allowed
    return np.array(found) + log_binomials(data)


def every_placement(evidence, rows, changes, margin):
    """{taus: log evidence}, from a function of a segment's start and stop."""
    found = {}
    for taus in itertools.combinations(range(1, rows), changes):
        segments = list(itertools.pairwise((0, *taus, rows)))
        if all(stop - start >= margin for start, stop in segments):
            found[taus] = sum(evidence(start, stop) for start, stop in segments)
    return found
