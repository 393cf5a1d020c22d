"""A model that can be simulated, but whose likelihood has no closed form.

A neuron's voltage drifts up, leaks and is jostled by noise until it crosses 1 and fires. A trial
records only whether it fired by a deadline, so the latent value is the firing time.
"""

import numpy as np
from reporting import options, print_beside
from scipy import special, stats

from permsdask import Responses, estimate, models

STEPS, STEP_SECONDS, LEAK, NOISE = 40, 0.05, 1.0, 0.6
DRIFT_PRIOR = stats.uniform(0.5, 2.0)
TRUE_DRIFT = 1.4


def firing_times(rng: np.random.Generator, params: dict[str, np.ndarray], n: int) -> np.ndarray:
    """A row of n neurons for each drift. One that never fires has an infinite time."""
    drift = params["drift"][:, np.newaxis]
    voltage, fired_at = np.zeros((len(drift), n)), np.full((len(drift), n), np.inf)
    for step in range(1, STEPS + 1):
        voltage += STEP_SECONDS * (drift - LEAK * voltage)
        voltage += NOISE * np.sqrt(STEP_SECONDS) * rng.standard_normal(voltage.shape)
        fired_at[(voltage >= 1) & np.isinf(fired_at)] = step * STEP_SECONDS
    return fired_at


def run_experiment(rng: np.random.Generator) -> Responses:
    deadlines, trials = STEP_SECONDS * np.array([8, 14, 20, 28, 40]), 12
    times = firing_times(rng, {"drift": np.full(len(deadlines), TRUE_DRIFT)}, trials)
    fired = (times <= deadlines[:, np.newaxis]).sum(axis=1)
    return Responses.grouped(deadlines, fired, np.full(len(deadlines), trials))


def log_ml_on_a_grid(data: Responses, neurons: int, rng: np.random.Generator) -> float:
    """A check that works only with one parameter: tabulate the response curve at many drifts."""
    drifts = DRIFT_PRIOR.ppf((np.arange(50) + 0.5) / 50)
    times = firing_times(rng, {"drift": drifts}, neurons)
    curves = (times[:, :, np.newaxis] <= data.levels).mean(axis=1)
    log_likelihood = stats.binom.logpmf(data.successes, data.trials, curves).sum(axis=1)
    return float(special.logsumexp(log_likelihood) - np.log(len(drifts)))


def main() -> None:
    args = options(__doc__, samples=50_000, seed=1)
    rng = np.random.default_rng(args.seed)
    data = run_experiment(rng)
    model = models.Parametric({"drift": DRIFT_PRIOR}, firing_times)
    result = estimate(model, data, samples=args.samples, seed=args.seed)
    print_beside(result, log_ml_on_a_grid(data, args.samples, rng))
    print("The reference is simulated too, so it has an error of its own.")
    mean, sd = result.posterior.mean("drift"), result.posterior.sd("drift")
    print(f"drift      {mean:.2f} +/- {sd:.2f} (posterior sd; the data came from {TRUE_DRIFT})")


if __name__ == "__main__":
    main()
