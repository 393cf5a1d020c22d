"""Simulators that give choices: drift diffusion against a probit observer, and a hierarchy.

An observer says which way some dots move. Evidence drifts and diffuses until it meets a bound, and
only the answer is kept. The time step makes it overshoot, so its curve has no exact closed form.
"""

import choice_problems
import numba
import numpy as np
from reporting import options, print_beside
from scipy import stats

from permsdask import Responses, compare, estimate, models

STEP_SECONDS = 0.1
COHERENCE = np.array([-0.512, -0.256, -0.128, -0.064, 0, 0.064, 0.128, 0.256, 0.512])
TRIALS, TRUTH = 30, {"gain": 6.0, "start": 0.15, "lapse": 0.1}


@numba.njit(nogil=True)
def _diffuse(rng, gain, start, lapse, coherence):
    answers = np.empty((len(gain), len(coherence)), np.bool_)
    for draw in range(len(gain)):
        for trial in range(len(coherence)):
            evidence, drift = start[draw], gain[draw] * coherence[trial]
            while abs(evidence) < 1:
                evidence += drift * STEP_SECONDS + np.sqrt(STEP_SECONDS) * rng.standard_normal()
            is_guess = rng.random() < lapse[draw]
            answers[draw, trial] = rng.random() < 0.5 if is_guess else evidence > 0
    return answers


def diffusion_answers(rng, params, stimuli):
    return _diffuse(rng, params["gain"], params["start"], params["lapse"], stimuli)


def run_experiment(rng: np.random.Generator) -> Responses:
    params = {name: np.full(TRIALS, value) for name, value in TRUTH.items()}
    rightward = diffusion_answers(rng, params, COHERENCE).sum(axis=0)
    return Responses.grouped(COHERENCE, rightward, np.full(len(COHERENCE), TRIALS))


def main() -> None:
    args = options(__doc__, se=0.05, seed=1)
    data = run_experiment(np.random.default_rng(args.seed))
    priors = {
        "gain": stats.lognorm(0.7, scale=5),
        "start": stats.uniform(-0.5, 1),
        "lapse": stats.uniform(0, 0.2),
    }
    diffusion = models.Choices(priors, diffusion_answers)
    probit_priors = {"gain": stats.lognorm(0.7, scale=5), "bias": stats.norm(0, 0.5)}
    probit = models.Choices(probit_priors, choice_problems.probit_answers)
    results = {
        "diffusion": estimate(diffusion, data, target_se=args.se, seed=args.seed),
        "probit": estimate(probit, data, target_se=args.se, seed=args.seed + 1),
    }
    print(compare(results).round(3).to_string())
    posterior = results["diffusion"].posterior
    for name, value in TRUTH.items():
        mean, sd = posterior.mean(name), posterior.sd(name)
        print(f"{name:<10} {mean:.2f} +/- {sd:.2f} (posterior sd; the data came from {value})")

    print("\nFour observers, whose biases come from one population:")
    hierarchy = choice_problems.observers(count=4, levels=5, trials=20)
    result = estimate(hierarchy.model(), hierarchy.data, target_se=args.se, seed=args.seed)
    print_beside(result, hierarchy.log_ml())
    print("biases    ", result.posterior.mean("bias").round(2))


if __name__ == "__main__":
    main()
