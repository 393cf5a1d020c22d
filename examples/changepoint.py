"""Did the response curve change during a sensitivity test, and when?

The data are simulated again from their Langlie design, and checked against data/changepoint.csv.
"""

import numpy as np
import problems
from reporting import options, verdict
from scipy import special

from permsdask import Responses, changepoint


def langlie_level(t: list[float], y: list[bool], lowest: float, highest: float) -> float:
    """Go halfway to the start of the shortest final stretch with as many 1s as 0s.

    With no such stretch, go halfway to a bound: down after a response, up after none.
    """
    if not t:
        return (lowest + highest) / 2
    balance = 0
    for level, response in zip(reversed(t), reversed(y), strict=True):
        balance += 1 if response else -1
        if balance == 0:
            return (t[-1] + level) / 2
    return (t[-1] + (lowest if y[-1] else highest)) / 2


def simulate_trials() -> Responses:
    """The paper's text gives 0.7 as the later sd, but its Bayes factor comes only from 0.2."""
    rng, t, y = np.random.RandomState(0), [], []
    for mean, sd in [(0.2, 1.0)] * 120 + [(-0.7, 0.2)] * 80:
        t.append(langlie_level(t, y, -2, 2))
        y.append(rng.random_sample() < special.ndtr((t[-1] - mean) / sd))
    return Responses(t=t, y=y)


def main() -> None:
    args = options(__doc__, samples=50_000, seed=1)
    model, stored, null_log_ml = problems.changepoint()
    data = simulate_trials()
    if not (np.array_equal(data.t, stored.t) and np.array_equal(data.y, stored.y)):
        raise SystemExit("The simulated trials differ from data/changepoint.csv.")
    print(f"The {data.n} simulated trials equal data/changepoint.csv.")

    result = changepoint(model, data, samples=args.samples, seed=args.seed)
    se = result.bayes_factor * result.log_bf_se
    print(
        f"Bayes factor          {result.bayes_factor:.2f} +/- {se:.2f} "
        f"(reference {problems.CHANGE_BAYES_FACTOR:.2f}; {verdict(result.reliable)})"
    )
    print(f"trials before change  {result.mode} (reference {problems.CHANGE_MODE})")
    print(f"log ML of no change   {result.null_log_ml:.3f} (reference {null_log_ml:.3f})")
    print(f"P(change)             {result.change_probability:.3f}")


if __name__ == "__main__":
    main()
