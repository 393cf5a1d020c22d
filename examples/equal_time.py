"""Give each estimator the same processor time on one thread, and measure its error."""

import time
import warnings
from collections.abc import Callable

import numpy as np
from problems import Problem
from threadpoolctl import threadpool_limits

from permsdask import EvidenceWarning, estimate

Estimator = Callable[[int, int], float]  # (draws, seed) -> log ML
FEWEST_DRAWS = 2_000


def counting(problem: Problem, adapt: bool = False) -> Estimator:
    def estimator(draws: int, seed: int) -> float:
        settings = {"samples": draws, "seed": seed, "adapt": adapt, "progress": False}
        with warnings.catch_warnings():
            # Short runs are often unreliable, but here their true error is what gets printed.
            warnings.simplefilter("ignore", EvidenceWarning)
            return estimate(problem.model, problem.data, scheduler="synchronous", **settings).log_ml

    return estimator


def race(estimators: dict[str, Estimator], reference: float, seconds: float, runs: int) -> None:
    print(f"\n{runs} runs of each method, aiming at {seconds:g} s a run on one thread")
    print(f"{'method':<34}{'draws':>10}{'seconds':>9}{'mean':>10}{'RMS error':>11}")
    errors = {}
    with threadpool_limits(1):
        for name, estimator in estimators.items():
            draws = _draws_within(estimator, seconds)
            log_ml, taken = np.transpose([_timed(estimator, draws, seed) for seed in range(runs)])
            errors[name] = np.sqrt(np.mean((log_ml - reference) ** 2))
            print(
                f"{name:<34}{draws:>10,}{taken.mean():>9.2f}"
                f"{log_ml.mean():>10.3f}{errors[name]:>11.4f}"
            )
    print(f"Smallest error: {min(errors, key=errors.get)}.")
    print(
        f"Over {runs} runs, an RMS error is itself uncertain by {(2 * runs) ** -0.5:.0%} or more."
    )


def _timed(estimator: Estimator, draws: int, seed: int) -> tuple[float, float]:
    start = time.process_time()
    return estimator(draws, seed), time.process_time() - start


def _draws_within(estimator: Estimator, seconds: float) -> int:
    """Rescale several times, since a method's fixed costs make its time not proportional."""
    draws = FEWEST_DRAWS
    estimator(draws, 0)  # Compiling is not part of the race.
    for _ in range(5 if seconds else 0):
        taken = max(_timed(estimator, draws, 0)[1], 1e-3)
        draws = max(int(draws * seconds / taken), FEWEST_DRAWS)
    return draws
