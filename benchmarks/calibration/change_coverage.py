"""How often `segment` is within 2 se of quadrature, and how often a further change is imagined."""

import warnings

import numpy as np

from benchmarks.measuring import report
from examples import change_problems as cases
from permsdask import Responses, changepoint, models, segment

RUNS = 20


def sequences():
    """Each has a model, data, the most changes and a margin."""
    rng = np.random.default_rng(1)
    nine = np.linspace(-1.5, 1.5, 9)
    yield "two changes in 600", cases.normal, cases.two_changes(600), 3, 1
    yield "no change in 200", cases.normal, cases.shifting(rng, rng.choice(nine, 200), [0.2]), 3, 5
    distinct = cases.shifting(rng, rng.uniform(-2, 2, 100), [-1, 1])
    yield "an obvious change, distinct levels", cases.normal, distinct, 3, 5
    levels = rng.choice(nine, 40)
    successes = rng.binomial(12, cases.curve(levels, np.repeat([0.3, -0.2], 20), 0.6))
    yield "40 lots of 12", cases.normal, Responses.grouped(levels, successes, [12] * 40), 3, 2
    yield "an early stray response", cases.narrow, cases.early_stray(-1.65), 3, 5


def coverage():
    scores = []
    for name, model, data, most, margin in sequences():
        truth = cases.by_quadrature(model, data, most, margin)
        runs = [segment(model, data, most, margin, seed=seed) for seed in range(RUNS)]
        own = np.array([(run.changes.log_ml - truth) / run.changes.se for run in runs])
        flagged = sum(not run.reliable for run in runs)
        note = f"mean z {own.mean():.2f}, largest {np.abs(own).max():.1f}, {flagged} flagged"
        report(f"Within 2 se, {name}", 100 * np.mean(np.abs(own) < 2), "%", note=note)
        scores.append(own)
    report("Within 2 se, all", 100 * np.mean(np.abs(scores) < 2), "%", at_least=93)


def other_curves():
    """The same prior as a formula and as `Choices`, for the Bayes factor of `changepoint`."""
    rng = np.random.default_rng(3)
    data = cases.shifting(rng, rng.choice(np.linspace(-1, 1, 5), 60), [-0.6, 0.6])
    null, change = cases.by_quadrature(cases.normal, data, 1, 5)
    for name, model in ("a formula", cases.formula(data)), ("Choices", cases.CHOICES):
        runs = [changepoint(model, data, adapt=True, samples=8000, seed=s) for s in range(2 * RUNS)]
        z = np.array([(run.log_bf - change + null) / run.log_bf_se for run in runs])
        note = f"mean z {z.mean():.2f}, largest {np.abs(z).max():.1f}"
        report(f"log BF within 2 se, {name}", 100 * np.mean(np.abs(z) < 2), "%", note=note)


def up_and_down(rng, locations, scale):
    t = [0.0]
    y = []
    for location in locations:
        y.append(rng.normal(location, scale) <= t[-1])
        t.append(t[-1] + (-0.25 if y[-1] else 0.25))
    return Responses(t[:-1], y)


def with_at_most_one_change(number):
    """Random, rising and up-and-down designs, or no levels; some with lapses."""
    rng = np.random.default_rng([2, number])
    n = int(rng.choice([60, 200, 600]))
    is_after = np.arange(n) >= rng.integers(10, n - 10)
    locations = rng.normal(0, 0.5) + is_after * rng.normal(0, 1) * (number % 2)
    scale = rng.lognormal(-0.7, 0.6)
    design = number // 2 % 5
    if design == 0:
        return Responses(y=rng.random(n) < cases.curve(0, locations, 1))
    if design == 1:
        return up_and_down(rng, locations, scale)
    t = rng.uniform(-2, 2, n) if design == 2 else rng.choice(np.linspace(-1.5, 1.5, 7), n)
    t = np.sort(t) if design == 4 else t
    floor, lapse = rng.choice([0, 0, 0.1, 0.5]), rng.choice([0, 0.05])
    p = floor + (1 - floor - lapse) * cases.curve(t, locations, scale)
    return Responses(t, rng.random(n) < p)


def false_alarms():
    """The warning depends on the data alone, so a few draws do."""
    alarms = 0
    for number in range(200):
        data = with_at_most_one_change(number)
        model = models.Rate() if data.t is None else cases.normal
        result = changepoint(model, data, samples=2, seed=0)
        alarms += any("more than once" in warning for warning in result.warnings)
    report("Warned of a further change, of 200 without", alarms / 2, "%", at_most=2)


def main():
    warnings.simplefilter("ignore")
    false_alarms()
    coverage()
    other_curves()
